import { expect, onTestFinished, test } from "vitest";
import { modelDouble } from "../support/model-double.mjs";
import { blocksOf, pages, runPage } from "../support/pages.ts";
import { freePort } from "../support/processes.ts";
import { noBroker, startBroker } from "./broker.mjs";
import { noPostgres, startPostgres } from "./postgres-server.mjs";

const withSamples = [...pages].filter(([, page]) => blocksOf(page).some(({ kind }) => /^(console|js)$/.test(kind)));

test.for(withSamples)("the samples of %s do what it says", async ([, text], { skip }) => {
  const model = await modelDouble();
  onTestFinished(model.close);
  let page = text
    .replaceAll("7411", await freePort())
    .replaceAll("7412", await freePort())
    .replaceAll("http://localhost:8000/v1", model.url)
    .replaceAll("model:Qwen/Qwen3-8B", "model:m");
  if (page.includes("localhost:9092")) {
    skip(noBroker !== null, noBroker);
    const broker = await startBroker();
    onTestFinished(() => broker.remove());
    page = page.replaceAll("localhost:9092", broker.address);
  }
  if (page.includes("localhost:5432")) {
    skip(noPostgres !== null, noPostgres);
    const server = await startPostgres();
    onTestFinished(() => server.remove());
    page = page.replaceAll("password@localhost:5432", `right@${server.address}`);
  }
  await runPage(page);
});

test("a sample that fails, or prints something else, is caught", async () => {
  const page = (kind, text) => `\`\`\`${kind}\n${text}\n\`\`\`\n`;
  await expect(runPage(page("console", "$ residualauth streams --no-such-flag"))).rejects.toThrow("ended with 2");
  await expect(runPage(page("js", "console.log(1 + 1); // 3"))).rejects.toThrow("did not print");
});
