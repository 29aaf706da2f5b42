// Hub and spoke: one agent gives each specialist a task, and gathers the results.
import { nextTask, withTeam } from "./team.js";

const TEXT = "mail that is accepted is never lost";
const SKILLS = {
  counter: (text) => `${text.split(" ").length} words`,
  measurer: (text) => `${text.length} characters`,
};

async function specialist(agent) {
  const { task_id, text } = await nextTask(agent);
  await agent.call("task_report", { task_id, kind: "ack" });
  await agent.call("task_report", { task_id, kind: "result", body: SKILLS[agent.name](text) });
}

async function orchestrate(hub, spokes) {
  const task_ids = [];
  for (const { address } of spokes) {
    const order = { to: [address], title: "Analyse this", description: TEXT, deadline_seconds: 600 };
    task_ids.push((await hub.call("task_delegate", order)).task_id);
  }
  const { tasks, counts } = await hub.call("task_wait", { task_ids, until: "all" });
  for (const { address, state, answer } of tasks.flatMap(({ assignees }) => assignees)) {
    console.log(`${address} ${state}: ${answer?.text}`);
  }
  console.log(`${counts.completed} results, ${counts.open} open`);
}

await withTeam(["hub", "counter", "measurer"], ({ hub, counter, measurer }) =>
  Promise.all([orchestrate(hub, [counter, measurer]), specialist(counter), specialist(measurer)]),
);
