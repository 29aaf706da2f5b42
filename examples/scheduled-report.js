// Scheduled report: a mail waits in the outbox for its time, and a job that runs twice sends it once.
import { mailTo, withTeam } from "./team.js";

await withTeam(["reporter"], async ({ reporter }) => {
  const send_at = new Date(Date.now() + 3000).toISOString();
  const day = send_at.slice(0, 10);
  const report = {
    to: ["ops@example.com"],
    subject: `[Daily Report] ${day}`,
    markdown: "- Requests: 18,204\n- Error rate: 0.4%",
    send_at,
    idempotency_key: `daily-report ${day}`,
  };

  const first = await reporter.call("email_enqueue", report);
  console.log(`The report is due at ${send_at}.`);
  const second = await reporter.call("email_enqueue", report);
  console.log(`A second run is ${second.duplicate && second.id === first.id ? "the same entry" : "another mail"}.`);

  const { subject, text, date } = await mailTo(reporter, "ops@example.com");
  console.log(`ops@example.com got ${subject}, dated ${date}\n\n${text}`);
});
