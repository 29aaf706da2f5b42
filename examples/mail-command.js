// Mail-triggered command: an agent runs known commands for known senders, and answers in the thread.
import { nextMail, withTeam } from "./team.js";

const COMMANDS = new Map([["sum", (words) => words.map(Number).reduce((sum, value) => sum + value, 0)]]);

async function serveOne(runner, allowed) {
  // Reading marks it read, so a crash in the command does not run it again.
  const mail = await nextMail(runner);
  // A From address alone proves nothing.
  if (!mail.sender_verified || !allowed.includes(mail.from_address)) {
    return console.log(`ignored "${mail.subject}" from ${mail.from_address} (verified: ${mail.sender_verified})`);
  }
  const [prefix, name, ...words] = mail.body_text.trim().split(/\s+/);
  const run = prefix === "/task" && COMMANDS.get(name);
  const body = run ? `Result: ${run(words)}` : "Unknown command.";
  await runner.call("email_reply", { message_id: mail.message_id, body });
}

await withTeam(["runner", "ops"], async ({ runner, ops }, command) => {
  const allowed = [ops.address, "admin@example.com"];

  const unsigned = `From: admin@example.com\nTo: ${runner.address}\nSubject: Urgent\n\n/task sum 1 1\n`;
  command(["ingest", "-"], unsigned);
  await serveOne(runner, allowed);

  const order = { to: [runner.address], subject: "Add these", body: "/task sum 19 23" };
  const { thread_id } = await ops.call("email_enqueue", order);
  await serveOne(runner, allowed);
  const { subject, body_text } = await nextMail(ops, { thread_id });
  console.log(`ops got "${subject}": ${body_text.trim()}`);
});
