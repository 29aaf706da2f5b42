// The Chromium on PATH, signed in to a console, and axe to judge what it shows.
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import axe from "axe-core";
import { chromium } from "playwright-core";
import { expect, onTestFinished } from "vitest";
import { run } from "./processes.js";

const QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"].map((what) => `--disable-${what}`);

export async function startBrowser() {
  const executablePath = process.env.PATH.split(delimiter)
    .flatMap((folder) => [join(folder, "chromium"), join(folder, "chromium-browser")])
    .find((path) => existsSync(path));
  if (!executablePath) throw new Error("No chromium is on PATH. .ci/install-packages installs Debian's.");
  const browser = await chromium.launch({ executablePath, args: QUIET });
  onTestFinished(() => browser.close());
  return browser;
}

/** Follows the link that `mailroom console` prints. A script error in any page fails the test. */
export async function openConsole(home, options = {}) {
  const page = await (await (await startBrowser()).newContext(options)).newPage();
  page.setDefaultTimeout(60_000);
  const [errors, dialogs] = [[], []];
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("dialog", (dialog) => {
    dialogs.push(dialog.message());
    dialog.accept();
  });
  onTestFinished(() => expect(errors).toEqual([]));
  const { url } = (await run(home, ["console", "--json"])).json();
  await page.goto(url);
  await page.getByRole("heading", { name: "Overview" }).waitFor();
  return {
    page,
    dialogs,
    link: url,
    visit: (path) => page.goto(`${new URL(url).origin}/console${path}`),
    press: (name, within = page) => within.getByRole("button", { name, exact: true }).click(),
    see: (text) => page.getByText(text).filter({ visible: true }).first().waitFor(),
  };
}

/** What axe finds serious or critical, in light and in dark. A mail's own HTML is its sender's. */
export async function seriousFaults(page) {
  await page.evaluate(axe.source);
  const faults = [];
  for (const colorScheme of ["dark", "light"]) {
    await page.emulateMedia({ colorScheme });
    const { violations } = await page.evaluate(() => window.axe.run({ iframes: false, preload: false }));
    for (const { id, impact, nodes } of violations) {
      if (impact === "serious" || impact === "critical") faults.push(`${colorScheme} ${id}: ${nodes[0].html}`);
    }
  }
  return faults;
}
