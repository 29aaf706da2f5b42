// Reads the addresses in a received header, where a bad one is passed over rather than refused.
import { domainToASCII } from "node:url";
import { addressParser } from "postal-mime";
import type { Mailbox } from "../../core/mail.js";
import { mendWestern } from "./charset.js";
import { cut, type Findings } from "./findings.js";
import { oneLine } from "./invisible.js";
import { LIMITS } from "./limits.js";

const MAX_NAME_LENGTH = 200;

/** Groups are flattened. */
export function findMailboxes(text: string, findings: Findings): Mailbox[] {
  const found = addressParser(text)
    .flatMap((entry) => entry.group ?? [entry])
    .flatMap(({ name, address }) => {
      const usable = usableAddress(address ?? "");
      return usable ? [{ name: cut(oneLine(mendWestern(name), findings), MAX_NAME_LENGTH), address: usable }] : [];
    });
  if (found.length > LIMITS.mailboxes) findings.warn(`A list was cut at the limit of ${LIMITS.mailboxes} addresses.`);
  return found.slice(0, LIMITS.mailboxes);
}

/** With its domain in lower-case ASCII. Nothing is repaired, since a repaired address may be somebody else's. */
export function usableAddress(text: string): string | undefined {
  // RFC 5321 section 4.5.3.1.3 bounds a path at 256 octets, brackets included.
  if (text.length > 254 || /[\p{C}\p{Default_Ignorable_Code_Point}\u2028\u2029]/u.test(text)) return undefined;
  const [, local, domain] = text.match(/^("[^"<>]*"|[^\s@<>"]+)@([\p{L}\p{M}\p{N}._-]+|\[[\w:.]+\])$/u) ?? [];
  if (!local || !domain) return undefined;
  const ascii = /^\p{ASCII}+$/u.test(domain) ? domain.toLowerCase() : domainToASCII(domain);
  return ascii ? `${local}@${ascii}` : undefined;
}
