/** The folder that a server's command gives it to work in, as in `mcp-server-git --repository shop`. */
import { statSync } from "node:fs";
import { basename, resolve } from "node:path";

/** The first plain word after one of these is the server's own code. */
const launchers = /^(?:node|npx|bunx?|deno|tsx|pnpm|yarn|npm|python[\d.]*|py|uvx?|pipx|go|cargo|dotnet)(?:\.\w+)?$/i;
const launcherVerbs = new Set(["run", "exec", "dlx", "tool", "start"]);
/** The server then sees another file system. */
const elsewhere = /^(?:docker|podman|nerdctl|kubectl|ssh|wsl)(?:\.exe)?$/i;
/** A launcher's flags whose value is code, or where code lies. */
const codeFlags = new Set(["--directory", "--project", "--prefix", "--cwd", "--from", "--with", "--python", "-C"]);

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** The words that the server itself is given. */
function serverWords([program = "", ...words]: readonly string[]): string[] {
  if (elsewhere.test(basename(program))) return [];
  if (!launchers.test(basename(program))) return words;
  const isCode = (word: string, index: number): boolean =>
    !word.startsWith("-") && !launcherVerbs.has(word) && !codeFlags.has(words[index - 1] ?? "");
  const code = words.findIndex(isCode);
  return code < 0 ? [] : words.slice(code + 1);
}

/** Undefined when it names none, or several: the gate cannot tell from which of those a relative path starts. */
export function folderNamedIn(command: readonly string[]): string | undefined {
  const values = serverWords(command).map((word) => word.replace(/^--[\w-]+=/, ""));
  const folders = new Set(values.filter(isFolder).map((value) => resolve(value)));
  return folders.size === 1 ? [...folders][0] : undefined;
}
