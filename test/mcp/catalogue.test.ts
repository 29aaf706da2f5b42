import { expect, test } from "vitest";
import { makeHome } from "../support/home.js";
import { overStdio } from "../support/processes.js";

test("each tool's published definition matches its snapshot", async () => {
  const { tools } = await overStdio(makeHome());
  for (const tool of tools)
    await expect(`${JSON.stringify(tool, null, 2)}\n`).toMatchFileSnapshot(`__snapshots__/${tool.name}.json`);
  expect(tools.map(({ name }) => name)).toMatchSnapshot();
});

test("every tool has a title, all four hints, and schemas that any model API takes", async () => {
  const { tools, client } = await overStdio(makeHome());
  for (const { name, title, description, annotations, inputSchema, outputSchema } of tools) {
    expect(name).toMatch(/^[a-z]+_[a-z]+$/);
    expect([title.length > 0, description.length > 40]).toEqual([true, true]);
    for (const hint of ["readOnly", "destructive", "idempotent", "openWorld"])
      expect(annotations[`${hint}Hint`]).toBeTypeOf("boolean");
    expect(Object.keys(outputSchema.properties)).not.toEqual([]);
    expect(JSON.stringify([inputSchema, outputSchema])).not.toMatch(
      /"(\$ref|\$defs|oneOf|anyOf|allOf|propertyNames|pattern)"/,
    );
  }
  const budget = JSON.stringify(
    tools.map(({ name, description, inputSchema }) => ({ name, description, inputSchema })),
  );
  expect(Buffer.byteLength(budget)).toBeLessThanOrEqual(13_000);
  expect(client.getInstructions()).toContain("email_enqueue");
});
