// Shared thread: several agents answer everyone in one thread, and each reads what the others said.
import { nextMail, withTeam } from "./team.js";

await withTeam(["chair", "security", "finance"], async ({ chair, security, finance }) => {
  const { thread_id } = await chair.call("email_enqueue", {
    to: [security.address, finance.address],
    subject: "[COLLAB] Move the archive?",
    body: "Please give your view.",
  });

  for (const [agent, view] of [
    [security, "Only if it stays encrypted."],
    [finance, "It halves the bill."],
  ]) {
    await nextMail(agent, { thread_id });
    const { messages } = await agent.call("thread_get", { thread_id });
    const body = `${view} (I have read ${messages.length}.)`;
    await agent.call("email_reply", { message_id: messages.at(-1).message_id, body, reply_all: true });
  }

  const { subject, participant_addresses, messages } = await chair.call("thread_get", { thread_id });
  console.log(`${subject} has ${participant_addresses.length} participants`);
  for (const { from_agent_id, body_text } of messages) console.log(`${from_agent_id}: ${body_text.trim()}`);
});
