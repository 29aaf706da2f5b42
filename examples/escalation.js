// Escalation: trouble goes up a chain until someone acknowledges it, and ends at a person.
import { mailTo, nextMail, nextTask, withTeam } from "./team.js";

const PERSON = "oncall@example.com";

await withTeam(["planner", "worker", "supervisor"], async ({ planner, worker, supervisor }) => {
  const chain = { to: [worker.address], escalate_to: [supervisor.address, PERSON] };

  // An error, which the supervisor takes on.
  await planner.call("task_delegate", { ...chain, task_id: "backup", description: "Back up the ledger." });
  const { task_id } = await nextTask(worker);
  await worker.call("task_report", { task_id, kind: "error", body: "The disk is full." });
  console.log(`supervisor got ${(await nextMail(supervisor)).subject}`);
  await supervisor.call("task_report", { task_id, kind: "ack" });

  // A missed deadline, which the supervisor misses too.
  const hurry = { deadline_seconds: 1, escalate_after_seconds: 1 };
  await planner.call("task_delegate", { ...chain, ...hurry, task_id: "restore", description: "Try a restore." });
  const { subject, text } = await mailTo(planner, PERSON);
  console.log(`${PERSON} got ${subject}\n\n${text}`);

  for (const { task_id, escalations } of (await planner.call("task_list")).tasks) {
    for (const { level, to, acknowledged_at } of escalations) {
      console.log(`${task_id}, level ${level}, ${to}: ${acknowledged_at ? "acknowledged" : "no answer"}`);
    }
  }
});
