/** The manual's pages, and their samples run as a reader would run them. docs/testing.md gives the conventions. */
import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { launch, main, mcpPython, root, scratch, sleep, until } from "./processes.ts";

export const pages = new Map(
  ["README.md", ...readdirSync(join(root, "docs")).map((name) => `docs/${name}`)]
    .filter((name) => name.endsWith(".md"))
    .map((name) => [name, readFileSync(join(root, name), "utf8")]),
);

export const blocksOf = (page) =>
  [...page.matchAll(/^```(\w*)(?: file=(\S+))?\n(.*?)^```$/gms)].map(([, kind, file, text]) => ({ kind, file, text }));

function shows(output, line) {
  const parts = line.split("…").map((part) => part.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"));
  return new RegExp(`^${parts.join(".*")}$`, "m").test(output);
}

/** A shell in a folder where the package is installed, and the examples are at hand. */
function terminal(hasPython, hasMcpServers) {
  const cwd = scratch();
  mkdirSync(join(cwd, "node_modules/.bin"), { recursive: true });
  symlinkSync(root, join(cwd, "node_modules/residualauth"));
  symlinkSync(main, join(cwd, "node_modules/.bin/residualauth"));
  symlinkSync(join(root, "examples"), join(cwd, "examples"));
  for (const peer of ["ai", "zod", "@modelcontextprotocol"])
    symlinkSync(join(root, "node_modules", peer), join(cwd, "node_modules", peer));
  const python = hasPython ? `${execFileSync("bash", [join(root, "scripts/python-environment.sh")])}`.trim() : cwd;
  const PATH = `${cwd}/node_modules/.bin:${root}/node_modules/.bin:${python}/bin:${process.env.PATH}${hasMcpServers ? `:${mcpPython()}` : ""}`;
  const env = { PATH, NO_COLOR: "1", PYTHONPATH: join(root, "python/src") };
  const shell = launch("bash", [], { cwd, env, input: null });
  async function type(command) {
    const from = shell.out.length;
    shell.child.stdin.write(`{ ${command}\n} 2>&1 < /dev/null; printf '\\n<exit %s>\\n' $?\n`);
    const [, output, code] = await until(() => /^(.*)\n<exit (\d+)>\n$/s.exec(shell.out.slice(from)), 120_000);
    return { output, code: Number(code) };
  }
  const close = () => shell.child.stdin.end("kill $(jobs -p) 2> /dev/null; wait\n") && shell.done;
  return { cwd, type, close };
}

/** Starts a command that keeps running, and gives it the time that a reader would before typing the next. */
async function inBackground({ type }, command, expected) {
  await type(`${command} > background.txt 2>&1 &`);
  const said = async () => (await type("cat background.txt")).output;
  const isReady = (output) => output.trim() !== "" && expected.every((line) => shows(output, line));
  // Should it never be, the caller says which line is missing.
  await until(async () => isReady(await said())).catch(() => {});
  await sleep(500);
  return { output: await said(), code: (await type("kill -0 $!")).code };
}

/** Throws at the first sample that fails, or does not print what the page says. */
export async function runPage(page) {
  const here = terminal(page.includes("from residualauth import"), page.includes("mcp-server-git"));
  async function attempt(command, expected) {
    const { output, code } = await (command.endsWith(" &")
      ? inBackground(here, command.slice(0, -2), expected)
      : here.type(command));
    const missing = expected.find((line) => !shows(output, line));
    if (missing !== undefined) throw new Error(`${command}\ndid not print\n${missing}\nbut\n${output}`);
    const refuses = expected.some((line) => /^(#\d+ )?(deny|different)|Nothing was recorded/.test(line));
    if ((code !== 0) !== refuses) throw new Error(`${command}\nended with ${code}\n${output}`);
  }
  try {
    for (const { kind, file, text } of blocksOf(page)) {
      if (file || kind === "js") writeFileSync(join(here.cwd, file ?? "sample.mjs"), text);
      if (kind === "js")
        await attempt(
          "node sample.mjs",
          [...text.matchAll(/; \/\/ (.*)/g)].map(([, line]) => line),
        );
      for (const entry of kind === "console" ? text.split(/^\$ /m).slice(1) : []) {
        const [command, ...expected] = entry.trimEnd().split("\n");
        await attempt(command, expected);
      }
    }
  } finally {
    await here.close();
  }
}
