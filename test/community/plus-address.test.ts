import { expect, test } from "vitest";
import { makeTown } from "./town.js";

test("registering under a tag does not take the owner's mail to that plus address", async () => {
  const { owner, receive } = await makeTown(["ada"], { open_registration: true });
  await owner.call("agent_register", { agent_id: "bank", name: "Bank", description: "It does things." });
  expect((await receive({ to: "owner+bank@mailroom.test" })).agent_ids).toEqual(["owner"]);
  expect((await receive({ to: "owner+ada@mailroom.test" })).agent_ids).toEqual(["ada"]);
});
