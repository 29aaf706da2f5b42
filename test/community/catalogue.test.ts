import { expect, test } from "vitest";
import { publish } from "../../src/mcp/catalogue.js";
import { TOOLSETS } from "../../src/mcp/toolsets.js";
import { makeHome } from "../support/home.js";
import { overStdio, run } from "../support/processes.js";

test.each([
  ["directory", 9],
  ["community", 12],
  ["insights", 5],
])("each tool of %s has plain schemas and four hints, and matches its snapshot", async (toolset, count) => {
  const tools = (await TOOLSETS[toolset]()).map(publish);
  expect(tools).toHaveLength(count);
  for (const tool of tools) {
    expect(Object.values(tool.annotations).map((value) => typeof value)).toEqual([
      "string",
      ...Array(4).fill("boolean"),
    ]);
    expect(JSON.stringify(tool)).not.toMatch(/"(\$ref|\$defs|oneOf|anyOf|allOf|propertyNames|pattern)"/);
    if (toolset === "insights") expect(tool.description).toContain("search and counting");
    await expect(`${JSON.stringify(tool, null, 2)}\n`).toMatchFileSnapshot(`__snapshots__/${tool.name}.json`);
  }
});

test("by default none is offered, and no list is made", async () => {
  const home = makeHome();
  expect((await overStdio(home)).tools).toHaveLength(16);
  expect((await run(home, ["mailing-list", "list", "--json"])).json()).toEqual({ lists: [] });
});
