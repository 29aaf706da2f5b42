// The `tasks` toolset.
import * as z from "zod";
import { noticeField } from "../../inbox/messages.js";
import type { Admission } from "../../outbox/admit.js";
import { type Entry, entrySchema } from "../../outbox/entries.js";
import { cancellation, cancelTask } from "../../tasks/cancel.js";
import { delegateTask, delegation } from "../../tasks/delegate.js";
import { listTasks, resultQuery, taskQuery, waitForResults } from "../../tasks/finding.js";
import { report, reportOnTask } from "../../tasks/report.js";
import { taskSchema } from "../../tasks/view.js";
import { seeThrough } from "../admitted.js";
import { offerForApproval } from "../approval.js";
import { type Call, defineTool, READS_MAIL, SENDS, type Tool } from "../tool.js";

const sentSchema = entrySchema.extend({ task_id: z.string(), duplicate: z.boolean() });

async function sent({ task_id, entry }: { task_id: string; entry: Admission }, call: Call) {
  return { task_id, ...(await seeThrough(entry, call)) };
}

const taskDelegate = defineTool({
  name: "task_delegate",
  title: "Delegate a task",
  description:
    "Give a task to one or more agents or outside addresses, as a mail with the subject TASK:id. " +
    "Then use task_wait with the task_id. status tells of the mail, not of the work.",
  input: delegation,
  output: sentSchema,
  annotations: SENDS,
  handler: async (order, call) => sent(await delegateTask(call.session, order), call),
});

const taskReport = defineTool({
  name: "task_report",
  title: "Report on a task",
  description:
    "Answer a task you were given: ack when you take it on, status for progress, then result or error. " +
    "An ack also takes on an ESCALATION mail, and stops it going higher.",
  input: report,
  output: sentSchema,
  annotations: SENDS,
  handler: async (order, call) => sent(await reportOnTask(call.session, order), call),
});

const taskCancel = defineTool({
  name: "task_cancel",
  title: "Cancel a task",
  description: "Cancel a task you delegated, for all or some of its assignees. Later results from them do not count.",
  input: cancellation,
  output: z.object({
    entries: z
      .array(entrySchema)
      .describe("The CANCEL mail, or the TASK mail if it had not left. None: nobody was at work"),
  }),
  annotations: { ...SENDS, destructiveHint: true, idempotentHint: true },
  async handler(order, call) {
    const entries: Entry[] = [];
    for (const entry of await cancelTask(call.session, order)) entries.push(await offerForApproval(entry, call));
    return { entries };
  },
});

const taskList = defineTool({
  name: "task_list",
  title: "List tasks",
  description:
    "List the tasks you gave or received, newest first, with each assignee's state. " +
    'To find work, use role "received" and open_only; to wait for some, email_wait with the subject "TASK".',
  input: taskQuery,
  output: z.object({ ...noticeField, tasks: z.array(taskSchema), next_cursor: z.string().nullable() }),
  annotations: READS_MAIL,
  handler: (query, { session }) => listTasks(session, query),
});

const taskWait = defineTool({
  name: "task_wait",
  title: "Wait for results",
  description:
    "Wait for all, any or a number of results of tasks you delegated, and read them. It also returns when nobody " +
    "is left at work, so read satisfied. After timed_out, call it again: nothing is missed in between.",
  input: resultQuery,
  output: z.object({
    ...noticeField,
    satisfied: z.boolean().describe("The results you asked for are there"),
    timed_out: z.boolean(),
    counts: z.object({ completed: z.int(), open: z.int(), unsuccessful: z.int() }).describe("Of assignees"),
    tasks: z.array(taskSchema),
    omitted_task_ids: z.array(z.string()).describe("Counted, but they did not fit; ask for them alone"),
  }),
  annotations: READS_MAIL,
  handler: (query, { session, signal }) => waitForResults(session, query, signal),
});

export const TASK_TOOLS: Tool[] = [taskDelegate, taskReport, taskCancel, taskList, taskWait];
