/** Text as an approver must see it: with nothing hidden, and nothing that reorders its neighbours. */

/** Controls, format and private characters, whatever fonts leave blank, and every space but the plain one. */
const unseen = /((?! )[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800])/u;

/** Plain text at the even places. At the odd ones, the name of a character that would not be seen, as `U+202E`. */
export function visibleParts(text: string): string[] {
  const nameOf = (char: string): string =>
    `U+${(char.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, "0")}`;
  return text.split(unseen).map((part, place) => (place % 2 === 0 ? part : nameOf(part)));
}

export function visibleText(text: string): string {
  return visibleParts(text)
    .map((part, place) => (place % 2 === 0 ? part : `<${part}>`))
    .join("");
}
