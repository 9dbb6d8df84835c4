// The peers are fetched into a cache on first use. None is a dependency of the package.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { cache } from "../integration/broker.mjs";

const peers = join(cache, "peers");
const run = (cwd, program, ...args) => execFileSync(program, args, { cwd, stdio: ["ignore", 2, 2] });

export function nodePeer(name) {
  if (!existsSync(join(peers, "node_modules/casbin"))) {
    mkdirSync(peers, { recursive: true });
    const dependencies = {
      casbin: "5",
      "@cedar-policy/cedar-wasm": "4",
      "better-sqlite3": "12",
      "@authzed/authzed-node": "1",
    };
    writeFileSync(join(peers, "package.json"), JSON.stringify({ dependencies }));
    run(peers, "npm", "install", "--prefix", peers, "--loglevel=error");
  }
  return createRequire(join(peers, "package.json"))(name);
}

/** Its path, or null where it cannot be built. */
export function spicedb() {
  const [source, program] = [join(cache, "spicedb-1.56.2"), join(cache, "spicedb-1.56.2/spicedb")];
  try {
    if (existsSync(program)) return program;
    mkdirSync(source, { recursive: true });
    writeFileSync(join(source, "go.mod"), "module peer\n");
    run(source, "go", "get", "github.com/authzed/spicedb/cmd/spicedb@v1.56.2");
    run(source, "go", "build", "-o", program, "github.com/authzed/spicedb/cmd/spicedb");
    return program;
  } catch {
    return null;
  }
}
