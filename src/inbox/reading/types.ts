// The plain data that reading takes and gives.
import type { Mailbox } from "../../core/mail.js";

export interface ReadMail {
  /** Ids have angle brackets and are printable ASCII. */
  messageId: string | null;
  inReplyTo: string | null;
  references: string[];
  from: Mailbox | null;
  replyTo: Mailbox[];
  to: Mailbox[];
  cc: Mailbox[];
  bcc: Mailbox[];
  /** From Delivered-To and X-Original-To, top first. A sender can write these too. */
  deliveredTo: string[];
  /** The bare address of List-Post; null when there is none or the list takes no posts. */
  listPost: string | null;
  subject: string;
  /** Milliseconds since 1970; null when the Date header is missing or unreadable. */
  date: number | null;
  /** All that a person would see. */
  text: string;
  /** The same with quoted history replaced by a marker; equal to `text` when there is none. */
  folded: string;
  attachments: ReadPart[];
  automated: boolean;
  report?: Report;
  /** Top first, and unchecked: only `verifySender` says what they are worth. */
  authenticationResults: string[];
  /** SHA-256 in hex, equal for one mail that came by two routes. The Message-ID is no part of it. */
  contentKey: string;
  malformed: boolean;
  warnings: string[];
}

export interface Attachment {
  filename: string;
  /** A text type keeps its label: `text/csv; charset=windows-1251`. */
  contentType: string;
  content: Buffer;
}

export interface ReadPart extends Attachment {
  /** Without angle brackets. */
  cid?: string;
  inline: boolean;
}

export interface Report {
  kind: "bounce" | "complaint";
  originalMessageId: string | null;
  /** Empty when the report does not say whom it is about. */
  recipients: ReportedRecipient[];
}

export interface ReportedRecipient {
  address: string;
  action: "failed" | "delayed" | "delivered" | "complained";
  /** An RFC 3463 code such as 5.1.1. */
  status: string | null;
  diagnostic: string;
}

export type ReadAttachment =
  | { kind: "text"; text: string; warnings: string[] }
  | { kind: "image"; contentType: string }
  | { kind: "other"; reason: string };

/** `outline` is a mail without its text, for when the text is what overran. */
export type Job = { kind: "mail" | "outline"; raw: Uint8Array } | ({ kind: "attachment" } & Attachment);
