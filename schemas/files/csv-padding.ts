/**
 * Takes away the blanks that people type around a quoted cell, as in `r/*, "read_doc, edit_doc"`. The parser's own `trim`
 * would also take those of a bare cell, and in a note or a status they are part of the text.
 */
import { limits } from "../limits.ts";

export async function* withoutQuotePadding(chunks: AsyncIterable<string>, delimiter: string): AsyncGenerator<string> {
  const blanks = delimiter === "\t" ? " \u00a0" : " \u00a0\t";
  let [isQuoted, held] = [false, ""];

  function tidied(text: string): string {
    const parts = text.split('"');
    const last = parts.length - 1;
    const tidy = (part: string, index: number): string => {
      if (index > 0) isQuoted = !isQuoted;
      if (isQuoted) return part;
      let [start, end] = [0, part.length];
      while (index > 0 && start < end && blanks.includes(part.charAt(start))) start++;
      while (index < last && start < end && blanks.includes(part.charAt(end - 1))) end--;
      // Two quotes that only blanks keep apart must not become one escaped quote.
      return start === end && index > 0 && index < last ? part : part.slice(start, end);
    };
    return parts.map(tidy).join('"');
  }

  for await (const chunk of chunks) {
    // What blanks and quotes at the end mean depends on what comes next.
    const text = held + chunk;
    let end = text.length;
    while (end > 0 && (text[end - 1] === '"' || blanks.includes(text.charAt(end - 1)))) end--;
    if (text.length - end > limits.lineChars) end = text.length;
    held = text.slice(end);
    yield tidied(text.slice(0, end));
  }
  yield tidied(held);
}
