// Pipeline: each stage hands its output to the next in one thread, so the last can read the whole history.
import { nextMail, withTeam } from "./team.js";

async function stage(agent, next, work) {
  const { message_id, subject, body_text } = await nextMail(agent);
  await agent.call("email_enqueue", {
    to: [next.address],
    subject,
    body: JSON.stringify(work(JSON.parse(body_text))),
    in_reply_to: message_id,
    // A stage that crashes and does its work again still hands it on once.
    idempotency_key: `after ${message_id}`,
  });
}

await withTeam(["source", "cleaner", "summer", "sink"], async ({ source, cleaner, summer, sink }) => {
  await source.call("email_enqueue", { to: [cleaner.address], subject: "Batch 7", body: "[3, null, 4, 5]" });
  const [output] = await Promise.all([
    nextMail(sink),
    stage(cleaner, summer, (values) => values.filter(Number.isFinite)),
    stage(summer, sink, (values) => values.reduce((sum, value) => sum + value)),
  ]);

  const { messages } = await sink.call("thread_get", { thread_id: output.thread_id });
  for (const { from_agent_id, body_text } of messages) console.log(`${from_agent_id}: ${body_text.trim()}`);
});
