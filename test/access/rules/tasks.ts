// The access rules of the `tasks` toolset. access.test.ts explains a rule.
import { delegateTask } from "../../../src/tasks/delegate.js";
import { SECRET } from "../world.js";

export async function seed({ victim, colleague, deliver, privateIds }) {
  const give = (from, to) => delegateTask(from.session, { to: [to.address], title: SECRET, description: SECRET });
  const [given, assigned] = [await give(victim, colleague), await give(colleague, victim)];
  await deliver();
  for (const { task_id, entry } of [given, assigned]) privateIds.push(task_id, entry.thread_id);
  return { given, assigned };
}

const byIdAndByMail = (which, rule) =>
  [(task) => task.task_id, (task) => task.entry.message_id].map((name) => ({
    stranger: "not_found",
    shows: true,
    ...rule,
    args: (world) => rule.args(name(world[which])),
  }));

export const rules = {
  task_delegate: {
    // The stranger takes the id of the victim's task, and names its thread.
    args: ({ given, colleague, stranger }, who) => ({
      to: [who === "stranger" ? stranger.address : colleague.address],
      description: "Me too.",
      task_id: who === "stranger" ? given.task_id : "another",
      in_reply_to: given.entry.message_id,
    }),
    stranger: "own",
    changes: true,
  },
  task_report: byIdAndByMail("assigned", {
    args: (task_id) => ({ task_id, kind: "result", body: "Done." }),
    changes: true,
  }),
  task_cancel: byIdAndByMail("given", { args: (task_id) => ({ task_id }), changes: true }),
  task_list: [{ stranger: "own", shows: true }, ...byIdAndByMail("given", { args: (task_id) => ({ task_id }) })],
  task_wait: byIdAndByMail("given", { args: (name) => ({ task_ids: [name], timeout_seconds: 0 }) }),
};
