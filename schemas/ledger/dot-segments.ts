/** The ways in which a name can lead out of its folder without a plain `.` or `..` segment. */

const suspect = /[%\\]|\.[?#;]/;
/** A dot, a slash or a backslash, percent-encoded once or many times. */
const encoded = /%(?:25)*(2e|2f|5c)/gi;
/** A URL's query, fragment or path parameter ends a segment too. */
const dotSegment = /(?:^|[/\\])\.\.?(?:[/\\?#;]|$)/;

/** True when a server could read a `.` or `..` segment into a valid resource. No wildcard covers such a resource. */
export function hidesDotSegment(resource: string): boolean {
  if (!suspect.test(resource)) return false;
  return dotSegment.test(resource.replace(encoded, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16))));
}
