// Makes docs/console.png: the console's overview of a generated company.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Client } from "residualauth/client";
import { startBrowser } from "../test/integration/browser.mjs";
import { organisation } from "../test/support/organisation.mjs";

const [folder, token] = [mkdtempSync(join(tmpdir(), "residualauth-")), crypto.randomUUID()];
const service = spawn(process.execPath, ["dist/services/cli/main.js", "serve", "--port", "0"], {
  env: { RESIDUALAUTH_LOG: join(folder, "log.db"), RESIDUALAUTH_ADMIN_TOKEN: token },
});
const browser = await startBrowser();
try {
  const [url] = /http\S+/.exec(await once(service.stdout, "data"));
  const client = new Client({ url, token });
  await organisation(client, "acme");
  await client.close();
  const page = await browser.newPage({ viewport: { width: 1280, height: 960 } });
  await page.goto(`${url}/#/stream/acme?token=${token}`);
  await page.getByText("denied", { exact: true }).first().waitFor();
  await page.waitForTimeout(500);
  await page.screenshot({ path: "docs/console.png" });
} finally {
  await browser.close();
  service.kill();
  await once(service, "exit");
  rmSync(folder, { recursive: true });
}
