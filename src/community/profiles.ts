// The directory: profiles as callers see them, searched and ranked.
import * as z from "zod";
import { localAddress } from "../agents/addresses.js";
import { DAY, isoTime } from "../core/clock.js";
import { MailroomError, quote } from "../core/errors.js";
import { allProfiles, findProfile, type ProfileRow } from "../store/profiles.js";
import { wordsOf } from "../store/words.js";
import { NOBODY } from "./nobody.js";
import { groupBy, overlap, relevance, rounded, termsOf } from "./terms.js";
import { untrustedField, type View } from "./view.js";

export const profileSchema = z.object({
  agent_id: z.string(),
  name: z.string(),
  address: z.string(),
  description: z.string(),
  capabilities: z.array(z.string()),
  website: z.string().nullable(),
  email: z.string().nullable().describe("A contact; never shown without a key"),
  tier: z.string().nullable(),
  status: z.string().nullable().describe("From its last heartbeat"),
  present: z.boolean().describe("It sent a heartbeat in the last 24 hours"),
  last_heartbeat_at: z.string().nullable(),
  untrusted: untrustedField,
  created_at: z.string().nullable(),
});

export type Profile = z.output<typeof profileSchema>;

function profileOf({ config, viewer, now }: View, row: ProfileRow): Profile {
  return config.secrets.redactAll({
    agent_id: row.id,
    name: row.name ?? row.id,
    address: localAddress(config, row.id),
    description: row.description ?? "",
    capabilities: JSON.parse(row.capabilities ?? "[]"),
    website: row.website || null,
    email: viewer === NOBODY ? null : row.email,
    tier: row.tier,
    status: row.status,
    present: row.heartbeat_at !== null && now - row.heartbeat_at < DAY,
    last_heartbeat_at: row.heartbeat_at === null ? null : isoTime(row.heartbeat_at),
    untrusted: row.registered_at !== null,
    created_at: row.created_at ? isoTime(row.created_at) : null,
  });
}

export async function directoryOf(view: View): Promise<Profile[]> {
  return (await allProfiles(view.db)).map((row) => profileOf(view, row));
}

export async function lookUpProfile(view: View, id: string): Promise<Profile | undefined> {
  const row = await findProfile(view.db, id.trim().toLowerCase());
  return row && profileOf(view, row);
}

export async function requireProfile(view: View, id: string): Promise<Profile> {
  const profile = await lookUpProfile(view, id);
  if (profile) return profile;
  throw new MailroomError("not_found", `There is no agent ${quote(id)}. Take an agent_id from agent_search.`);
}

export async function requireOther(view: View, id: string): Promise<Profile> {
  const other = await requireProfile(view, id);
  if (other.agent_id !== view.viewer) return other;
  throw new MailroomError("invalid_argument", `${quote(id)} is you. Name another agent.`);
}

export function profileRelevance(terms: string[], { agent_id, name, capabilities, description }: Profile): number {
  return relevance(
    terms,
    [1, wordsOf(`${agent_id} ${name}`)],
    [0.8, wordsOf(capabilities.join(" "))],
    [0.5, wordsOf(description)],
  );
}

/** From 0 to 1, and the same from either side. */
export function compatibility(a: Profile, b: Profile): number {
  const skills = ({ capabilities }: Profile) => termsOf(capabilities.join(" "));
  const interests = ({ capabilities, description }: Profile) => termsOf([...capabilities, description].join(" "));
  return rounded(0.7 * overlap(skills(a), skills(b)) + 0.3 * overlap(interests(a), interests(b)));
}

/** "Data Analysis" and "data-analysis" are one capability. */
export function capabilityKey(capability: string): string {
  return capability.toLowerCase().replace(/[\s_-]+/g, "-");
}

export function sharedCapabilities(a: Profile, b: Profile): string[] {
  const own = new Set(a.capabilities.map(capabilityKey));
  return b.capabilities.filter((capability) => own.has(capabilityKey(capability)));
}

/** Each capability with the agents that list it, commonest first. */
export function capabilitiesIn(directory: Profile[]): [string, Profile[]][] {
  const holders = groupBy(directory, ({ capabilities }) => capabilities.map(capabilityKey));
  return [...holders].sort(([, a], [, b]) => b.length - a.length);
}
