/** The manual names all that the product has, and leads nowhere that does not exist. */
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { strategies } from "../../processors/benchmark/agents/scripted-strategies.ts";
import { conditions } from "../../projections/benchmark/conditions/index.ts";
import { families } from "../../projections/benchmark/episodes/families/index.ts";
import { studies } from "../../projections/benchmark/studies/presets.ts";
import { blocksOf, pages } from "../support/pages.ts";
import { root } from "../support/processes.ts";
import { commands, routes } from "../support/surface.ts";

const unnamed = (page, names) => names.filter((name) => !pages.get(`docs/${page}.md`).includes(`\`${name}\``));

test("every command, route, family, condition, agent and study is on its page", () => {
  const paths = routes()
    .map((route) => route.replace("/v1/streams/:stream", "S").replace(/:(run|request)/, "{$1}"))
    .filter((route) => !/S\/access|configurationS|\.(js|css)$/.test(route));
  expect([
    ...unnamed(
      "cli",
      [...commands().keys()].filter((name) => /^\w+$/.test(name)),
    ),
    ...unnamed("http", paths),
    ...unnamed("benchmark", Object.keys({ ...families, ...conditions, ...strategies })),
    ...unnamed("studies", Object.keys(studies)),
  ]).toEqual([]);
});

test.for([...pages])("%s has no dead link, no unknown flag, and no sample that is not run", ([name, page]) => {
  for (const [, target, anchor] of page.matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)) {
    const path = target === "" ? name : join(dirname(name), target);
    expect(existsSync(join(root, path)), path).toBe(true);
    const headings = pages.get(path)?.match(/(?<=^#+ ).*/gm) ?? [];
    if (anchor)
      expect(
        headings.map((text) =>
          text
            .toLowerCase()
            .replaceAll(" ", "-")
            .replace(/[^\w-]/g, ""),
        ),
      ).toContain(anchor);
  }
  const known = [...commands().values(), "--help", "--max-old-space-size", "--model"].flat();
  expect((page.match(/(?<![\w-])--[a-z][\w-]*/g) ?? []).filter((flag) => !known.includes(flag))).toEqual([]);
  // The one `sh` block has the README's two npm commands: package.test.ts runs the first, and this is the second.
  const notRun = blocksOf(page).filter(({ kind, file }) => !file && !/^(console|js|text)$/.test(kind));
  expect(notRun).toHaveLength(Number(name === "README.md"));
});
