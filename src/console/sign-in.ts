// One-time links, and the sessions that they open. The ledger holds only hashes.
import { randomBytes } from "node:crypto";
import { HOUR, isoTime, SECOND } from "../core/clock.js";
import { MailroomError } from "../core/errors.js";
import { sha256 } from "../core/ids.js";
import type { Services } from "../session/client.js";
import { insertLink, insertSession, spendLink } from "../store/console.js";

const LINK_MINUTES = 10;
export const LINK_TERMS = `once, within ${LINK_MINUTES} minutes`;
export const SESSION_MS = 12 * HOUR;

const newSecret = () => randomBytes(32).toString("base64url");

/** The token is in the fragment, which no proxy logs and no link preview spends. */
export async function issueLink({ store, clock }: Services, origin: string) {
  const token = newSecret();
  const expires_at = clock.now() + LINK_MINUTES * 60 * SECOND;
  await store.write((tx) => insertLink(tx, { hash: sha256(token), expires_at }, clock.now()));
  return { url: `${origin}/console/sign-in#${token}`, expires_at: isoTime(expires_at) };
}

/**
 * The cookie lets a browser look, and a change needs the proof as well. Browsers send a cookie to every port of a
 * host, so the proof is given out only here, never in a page, and is kept in the origin's own storage.
 */
export function redeemLink({ store, clock }: Services, token: string): Promise<{ cookie: string; proof: string }> {
  return store.write(async (tx) => {
    if (!(await spendLink(tx, sha256(token), clock.now()))) {
      throw new MailroomError("unauthorized", "This link has been used, or has expired. Ask for a new one.");
    }
    const [cookie, proof] = [newSecret(), newSecret()];
    await insertSession(tx, { hash: sha256(cookie), proof_hash: sha256(proof), expires_at: clock.now() + SESSION_MS });
    return { cookie, proof };
  });
}
