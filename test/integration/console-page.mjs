import { join } from "node:path";
import axe from "axe-core";
import { expect } from "vitest";

/** Set SCREENSHOTS to a folder to keep a picture of each view in each theme. */
const pictures = process.env.SCREENSHOTS;

/** A page that notes every error, breach of its security policy and request to another host. */
export async function openPage(browser, url, complaints, width = 1360) {
  const page = await (await browser.newContext({ viewport: { width, height: 860 } })).newPage();
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("console", (message) => /Content Security|Trusted/.test(message.text()) && complaints.push(message.text()));
  page.on("request", (request) => request.url().startsWith(url) || complaints.push(request.url()));
  return page;
}

/** In both themes and on a phone: no serious fault, and no sideways scrolling of the page. */
export async function inspect(page, name) {
  const before = page.viewportSize();
  await page.evaluate(axe.source);
  for (const [colorScheme, width] of [
    ["light", 1360],
    ["dark", 1360],
    ["light", 390],
  ]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 860 });
    if (pictures) await page.screenshot({ path: join(pictures, `${name}-${colorScheme}-${width}.png`) });
    const { violations } = await page.evaluate(() => window.axe.run({ preload: false, resultTypes: ["violations"] }));
    const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
    expect.soft(serious.map(({ id, nodes }) => `${name}: ${id} ${nodes[0].html}`)).toEqual([]);
    expect.soft(await page.evaluate(() => document.documentElement.scrollWidth), name).toBe(width);
  }
  await page.setViewportSize(before);
}
