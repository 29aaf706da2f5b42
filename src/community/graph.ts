// Who writes to whom, about what, and with which task results: counts over the caller's evidence.
import * as z from "zod";
import { fitting, jsonBytes } from "../core/page.js";
import { isUntrusted } from "../store/messages.js";
import { readSubject } from "../tasks/subject.js";
import { connectionSchema, connectionWith } from "./connections.js";
import { authorOf, basisSchema, citationSchema, cite, type Evidence, gatherEvidence, topicsIn } from "./evidence.js";
import { directoryOf, profileRelevance, profileSchema, requireProfile } from "./profiles.js";
import { groupBy, queryTerms, ranked, rounded, termsOf } from "./terms.js";
import { type Page, pageOf, untrustedField, type View } from "./view.js";

const countSchema = z.object({
  name: z.string(),
  message_count: z.int(),
  latest_message_id: z.string(),
  untrusted: untrustedField,
});
const tasksSchema = z.object({ completed: z.int(), failed: z.int(), message_ids: z.array(z.string()) });

export const insightsSchema = z.object({
  profile: profileSchema,
  connection: connectionSchema.nullable().describe("With you. Its others are in mail that you cannot read"),
  messages_written: z.int(),
  topics: z.array(countSchema).describe("The five commonest"),
  writes_to: z.array(countSchema).describe("The five commonest"),
  hears_from: z.array(countSchema).describe("The five commonest"),
  tasks: tasksSchema,
  citations: z.array(citationSchema).describe("Its latest messages"),
  basis: basisSchema,
});

export const findingSchema = z.object({
  type: z.enum(["agent", "message"]),
  summary: z.string(),
  score: z.number(),
  agent_id: z.string().nullable(),
  capabilities: z.array(z.string()).optional(),
  message_count: z.int().optional(),
  writes_to: z.array(countSchema).optional(),
  tasks: tasksSchema.optional(),
  untrusted: untrustedField,
  citations: z.array(citationSchema),
});

export const factSchema = citationSchema.extend({ fact: z.string(), score: z.number() });

const MOST_NAMED = 5;
export const MOST_CITED = 3;

// These say what kind of answer is wanted, and would match little that is meant.
const QUESTION_WORDS = termsOf(`active agent agents anyone community conversation conversations discuss discussed
  discussing discussion discussions expert expertise experts find know knows mail message messages said show talk talked
  talking talks tell topic topics write writes wrote`);

function subjectTerms(question: string): string[] {
  const meant = termsOf(question);
  return queryTerms(question).filter((term) => meant.has(term) && !QUESTION_WORDS.has(term));
}

export function hasUntrusted(evidence: Evidence[]): boolean {
  return evidence.some(({ row }) => isUntrusted(row));
}

function commonest(groups: Map<string, Evidence[]>): z.output<typeof countSchema>[] {
  return [...groups]
    .sort(([, a], [, b]) => b.length - a.length)
    .slice(0, MOST_NAMED)
    .map(([name, some]) => ({
      name,
      message_count: some.length,
      latest_message_id: some.reduce((a, b) => (a.row.seq > b.row.seq ? a : b)).row.message_id,
      untrusted: hasUntrusted(some),
    }));
}

const recipientsIn = (written: Evidence[]) => commonest(groupBy(written, ({ recipients }) => recipients));

/** A task counts once, by its latest answer. A copy for a callback address is automated, and not the agent's work. */
function tasksIn(written: Evidence[]): z.output<typeof tasksSchema> {
  const answers = new Map<string, { failed: boolean; message_id: string }>();
  for (const { row } of written.toSorted((a, b) => b.row.seq - a.row.seq)) {
    const subject = readSubject(row.subject);
    if (!subject || !["RESULT", "ERROR"].includes(subject.verb) || subject.isReply || row.automated) continue;
    const id = subject.id.toLowerCase();
    if (!answers.has(id)) answers.set(id, { failed: subject.verb === "ERROR", message_id: row.message_id });
  }
  const all = [...answers.values()];
  const failed = all.filter((answer) => answer.failed).length;
  return { completed: all.length - failed, failed, message_ids: all.slice(0, MOST_CITED).map((one) => one.message_id) };
}

export async function insightsOn(view: View, id: string): Promise<z.output<typeof insightsSchema>> {
  const profile = await requireProfile(view, id);
  const { agent_id, address } = profile;
  const { evidence, basis } = await gatherEvidence(view, { involving: { id: agent_id, address } });
  const written = evidence.filter((one) => authorOf(one) === agent_id);
  const heard = groupBy(evidence, (one) => (authorOf(one) === agent_id ? [] : [authorOf(one)]));
  const counts = {
    ...{ profile, connection: await connectionWith(view, agent_id), messages_written: written.length },
    topics: commonest(topicsIn(written)),
    writes_to: recipientsIn(written),
    hears_from: commonest(heard),
    tasks: tasksIn(written),
  };
  const latest = written.slice(0, MOST_CITED).map((one) => cite(view, one));
  return { ...counts, citations: fitting(latest, view.limitBytes - jsonBytes(counts)), basis };
}

function sentenceFor(one: Evidence): string {
  const more = one.recipients.length > MOST_NAMED ? ` and ${one.recipients.length - MOST_NAMED} more` : "";
  const to = one.recipients.slice(0, MOST_NAMED).join(", ") || "undisclosed recipients";
  return `${authorOf(one)} wrote to ${to}${more}.`;
}

/** Agents first, and then the messages themselves. A question with no subject is about all the latest mail. */
export async function queryGraph(view: View, query: string, page: Page) {
  const terms = subjectTerms(query);
  const { evidence, basis } = await gatherEvidence(view, { terms });
  const byAuthor = groupBy(evidence, (one) => [authorOf(one)]);
  const agents = (await directoryOf(view)).map((profile) => {
    const written = byAuthor.get(profile.agent_id) ?? [];
    const own = profileRelevance(terms, profile);
    const describe = () => ({
      type: "agent" as const,
      summary: `${profile.agent_id} wrote ${written.length} of the matching messages${own ? ", and its profile matches" : ""}.`,
      ...{ agent_id: profile.agent_id, capabilities: profile.capabilities, message_count: written.length },
      ...{ writes_to: recipientsIn(written), tasks: tasksIn(written), untrusted: profile.untrusted },
      citations: written.slice(0, MOST_CITED).map((one) => cite(view, one, terms)),
    });
    return { score: rounded(written.reduce((sum, { score }) => sum + score, own)), describe };
  });
  const messages = evidence.map((one) => ({
    score: one.score,
    describe: () => ({
      ...{ type: "message" as const, summary: sentenceFor(one), agent_id: one.row.from_agent_id },
      ...{ untrusted: isUntrusted(one.row), citations: [cite(view, one, terms)] },
    }),
  }));
  const { items, ...rest } = pageOf([...ranked(agents), ...messages], page, view.limitBytes, ({ score, describe }) => ({
    ...describe(),
    score,
  }));
  return { terms, results: items, ...rest, basis };
}

export async function recallFacts(view: View, query: string, page: Page) {
  const terms = subjectTerms(query);
  const { evidence, basis } = await gatherEvidence(view, { terms }, { boards: false });
  const { items, ...rest } = pageOf(evidence, page, view.limitBytes, (one) => ({
    fact: sentenceFor(one),
    ...cite(view, one, terms),
    score: one.score,
  }));
  return { terms, facts: items, ...rest, basis };
}
