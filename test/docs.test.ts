import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import Ajv from "ajv/dist/2020.js";
import { expect, test } from "vitest";
import { referenceFiles } from "../scripts/reference.js";
import { settingsSchema, variableOf } from "../src/config/schema.js";
import { makeHome, note, open } from "./support/home.js";
import { ROOT, run } from "./support/processes.js";

const pages = [
  "README.md",
  ...readdirSync(join(ROOT, "docs")).flatMap((name) => (name.endsWith(".md") ? `docs/${name}` : [])),
];
const read = (path) => readFileSync(join(ROOT, path), "utf8");
const validator = (format) =>
  new Ajv({ strict: false }).compile(JSON.parse(referenceFiles()[`docs/schemas/${format}-entry.json`]));

test.each(Object.entries(referenceFiles()))("%s is as generated; if not, run `npm run docs`", async (path, content) => {
  await expect(content).toMatchFileSnapshot(join(ROOT, path));
});

test.each(pages)("%s links to pages that exist, and names settings that exist", (page) => {
  const prose = read(page).replace(/```.*?```|`[^`\n]*`/gs, "");
  const links = [...prose.matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) => target);
  expect(links.filter((target) => !existsSync(join(ROOT, dirname(page), target)))).toEqual([]);
  const known = ["MAILROOM_HOME", ...Object.keys(settingsSchema.shape).map(variableOf)];
  expect((read(page).match(/MAILROOM_[A-Z_]*[A-Z]\b(?!_)/g) ?? []).filter((name) => !known.includes(name))).toEqual([]);
});

test("the manual's entry files fit the published schemas, and compose", async () => {
  const home = makeHome();
  home.write("attachments/disk.csv", "db-1,97");
  const examples = [...read("docs/entry-files.md").matchAll(/```json\n(.*?)```/gs)].map(([, text]) => text);
  expect(examples.map((text) => ["flat", "nested"].filter((format) => validator(format)(JSON.parse(text))))).toEqual([
    ["flat"],
    ["nested"],
  ]);
  for (const input of examples)
    expect(await run(home, ["preview", "-"], {}, { input })).toMatchObject({ code: 0, stderr: "" });
});

test("the files that Mailroom writes fit the published schemas", async () => {
  const home = makeHome();
  const mailroom = await open(home, { dispatch: "manual" });
  const fields = { in_reply_to: "<p@x.test>", attachments: [{ filename: "a", text: "a" }] };
  for (const template of [undefined, "alert"]) await mailroom.enqueue(note({ ...fields, template }));
  const files = home.files("outbox").map((name) => home.json(`outbox/${name}`));
  expect(files.map((file) => validator(file.email ? "nested" : "flat")(file))).toEqual([true, true]);
});
