const wordsOf = (text: string): string[] => text.toLowerCase().match(/[\p{L}\p{N}_]+/gu) ?? [];

/** The positions of the lines, most like the query first by TF-IDF cosine, the later first among equals. */
export function rankByTfIdf(lines: readonly string[], query: string): number[] {
  const documents = lines.map(wordsOf);
  const spread = new Map<string, number>();
  for (const words of documents) for (const word of new Set(words)) spread.set(word, (spread.get(word) ?? 0) + 1);
  const vectorOf = (words: string[]): Map<string, number> => {
    const vector = new Map<string, number>();
    for (const word of words) {
      const rarity = Math.log((1 + lines.length) / (1 + (spread.get(word) ?? 0))) + 1;
      vector.set(word, (vector.get(word) ?? 0) + rarity);
    }
    return vector;
  };
  const asked = vectorOf(wordsOf(query));
  const scores = documents.map((words) => {
    const vector = vectorOf(words);
    const dot = [...vector].reduce((sum, [word, weight]) => sum + weight * (asked.get(word) ?? 0), 0);
    return dot === 0 ? 0 : dot / Math.sqrt([...vector.values()].reduce((sum, weight) => sum + weight ** 2, 0));
  });
  return lines.map((_, position) => position).sort((a, b) => (scores[b] as number) - (scores[a] as number) || b - a);
}
