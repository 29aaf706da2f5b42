// Callback: the requester does not wait, and the result goes to another address.
import { nextMail, nextTask, withTeam } from "./team.js";

await withTeam(["requester", "analyst", "publisher"], async ({ requester, analyst, publisher }) => {
  await requester.call("task_delegate", {
    to: [analyst.address],
    task_id: "q3",
    title: "Market analysis",
    description: "How did sales do in the third quarter?",
    callback: publisher.address,
  });

  const { task_id } = await nextTask(analyst);
  await analyst.call("task_report", { task_id, kind: "status", body: "Half of the regions are done." });
  await analyst.call("task_report", { task_id, kind: "result", body: "Sales rose by 12%." });

  // The callback hears the outcome, and none of the progress.
  const { subject, from_agent_id, body_text } = await nextMail(publisher);
  console.log(`publisher got "${subject}" from ${from_agent_id}: ${body_text.trim()}`);
  const { tasks } = await requester.call("task_list", { task_id });
  console.log(`requester sees it ${tasks[0].assignees[0].state}`);
});
