// Replaces quoted history with a marker. In doubt it folds nothing, since a lost answer costs more than a long mail.
import EmailReplyParser from "email-reply-parser";

const REPLY_SUBJECT =
  /^(\[[^\]]*\] ?)*(re|aw|sv|antw|odp|res|rif|r|ynt|отв|回复|答复|回覆|返信|답장)(\[\d+\])? ?[:：]/i;
const FORWARD_SUBJECT =
  /^(\[[^\]]*\] ?)*\[?(fwd?|wg|tr|rv|enc|i|vs|vb|vl|pd|doorst|пересл|转发|轉寄|転送|전달) ?[:：]/i;
const FORWARD_LINE =
  /^[-_ >]*(begin forwarded message|forwarded (message|by)|weitergeleitete nachricht|anfang der weitergeleiteten|message transféré|début du message (réexpédié|transféré)|mensaje reenviado|messaggio inoltrato|mensagem encaminhada|doorgestuurd bericht|пересылаемое сообщение)/i;
const RULE_LINE = /^(_{8,}|-{2,}[^-]{0,40}-{2,}|-{8,})$/;
const FROM_LINE = /^\*?(from|von|de|van|da|från|fra|od|от|发件人|寄件者|差出人|보낸 사람) ?[:：]/i;
const SENT_LINE =
  /^\*?(sent|date|gesendet|datum|envoyé|enviad[oa]( el| em)?|fecha|verzonden|inviato|data|skickat|sendt|wysłano|отправлено|дата|发送时间|寄件日期|送信日時|보낸 날짜) ?[:：]/i;
const SUBJECT_LINE =
  /^\*?(subject|betreff|objet|asunto|assunto|onderwerp|oggetto|ämne|emne|temat|тема|主题|主旨|件名|제목) ?[:：]/i;
const POINTS_BELOW =
  /\b(below|in-?line|in (red|blue|green|bold|caps)|unten|ci-dessous|abajo|abaixo|sotto|hieronder)\b|ниже/i;

const MAX_ATTRIBUTION_LENGTH = 300;
const HEADER_BLOCK_LINES = 10;
const ANSWERED_LINES = 8;
const CONTEXT_LINES = 3;

export function foldQuotes(text: string, mail: { subject: string; inReplyTo: string | null }): string {
  if (FORWARD_SUBJECT.test(mail.subject)) return text;
  const lines = text.split("\n");
  const titledReply = REPLY_SUBJECT.test(mail.subject);
  const forward = lines.findIndex((line, at) => FORWARD_LINE.test(line) && (!isQuoted(line) || opensQuote(lines, at)));
  const block = lines.findIndex((_, at) => opensHeaderBlock(lines, at));
  const end = Math.min(...[forward, block, lines.length].filter((at) => at >= 0));
  const own = foldMarkedQuotes(lines.slice(0, end), titledReply || mail.inReplyTo !== null);
  const written = lines.slice(0, end).filter((line) => !isQuoted(line));
  // Outlook marks neither where history ends nor the answers typed into it, and forwards look the same.
  const foldRest =
    end === block &&
    forward < 0 &&
    titledReply &&
    written.some((line) => line.trim() && !RULE_LINE.test(line.trim())) &&
    !POINTS_BELOW.test(written.join("\n")) &&
    !answersFollow(lines.slice(end));
  if (!foldRest) return [...own, ...lines.slice(end)].join("\n");
  const last = own.findLastIndex((line) => line.trim() && !RULE_LINE.test(line.trim()));
  return [...own.slice(0, last + 1), "", marker(lines.length - end)].join("\n");
}

function isQuoted(line = ""): boolean {
  // ">From " is an mbox escape, and ">= 5" or ">>> print" are not quotes of mail.
  return /^ {0,3}>(?!From |=|\d)/.test(line);
}

function opensQuote(lines: string[], at: number): boolean {
  return lines.slice(Math.max(0, at - 2), at).every((line) => !isQuoted(line) || !/[^>\s]/.test(line));
}

function opensHeaderBlock(lines: string[], at: number): boolean {
  if (!FROM_LINE.test(lines[at] ?? "")) return false;
  const next = lines.slice(at + 1, at + HEADER_BLOCK_LINES);
  return next.some((line) => SENT_LINE.test(line)) && next.some((line) => SUBJECT_LINE.test(line));
}

/** When the history under a header block is itself marked with ">", what is not marked is the sender's own. */
function answersFollow(lines: string[]): boolean {
  const body = lines.slice(lines.findIndex((line) => SUBJECT_LINE.test(line)) + 1).filter((line) => line.trim());
  return isQuoted(body[0]) && !body.every(isQuoted);
}

function foldMarkedQuotes(lines: string[], isReply: boolean): string[] {
  const kept: string[] = [];
  const signature = lines.findLastIndex((line) => /^-- ?$/.test(line));
  const lastOwn = lines.findLastIndex(
    (line, at) => line.trim() && !isQuoted(line) && (signature < 0 || at < signature),
  );
  // A mail that is nothing but a quote is passing it on.
  if (lastOwn < 0) return lines;
  for (let at = 0; at < lines.length; ) {
    const quote = lines.slice(at, endOfQuote(lines, at));
    if (!quote.length) {
      kept.push(lines[at++] ?? "");
      continue;
    }
    const attribution = attributionLength(kept);
    const answered = at < lastOwn;
    const alone = !answered && !kept.slice(0, kept.length - attribution).some((line) => line.trim());
    const history = isReply || attribution > 0 || isAttribution(quote[0]?.replace(/^[> ]+/, "") ?? "");
    at += quote.length;
    if (!history || alone || (answered && quote.length <= ANSWERED_LINES)) {
      for (const line of quote) kept.push(line);
    } else if (answered) {
      // An answer needs its question, which is most often the end of the quote.
      kept.push(marker(quote.length - CONTEXT_LINES), ...quote.slice(-CONTEXT_LINES));
    } else {
      kept.splice(kept.length - attribution, attribution, marker(quote.length));
    }
  }
  return kept;
}

/** Blank lines between quoted ones belong to the quote. */
function endOfQuote(lines: string[], start: number): number {
  if (!isQuoted(lines[start])) return start;
  let end = start + 1;
  for (let at = end; at < lines.length && (isQuoted(lines[at]) || !lines[at]?.trim()); at++) {
    if (isQuoted(lines[at])) end = at + 1;
  }
  return end;
}

/** How many of the last lines say who wrote the quote, blank ones included. */
function attributionLength(lines: string[]): number {
  const last = lines.findLastIndex((line) => line.trim());
  const [before = "", line = ""] = [lines[last - 1], lines[last]];
  if (isAttribution(line)) return lines.length - last;
  // A wrapped attribution has its date on the first line, which a line of the answer is unlikely to have.
  const wrapped = /\d{4}|\d:\d\d/.test(before) && !lines[last - 2]?.trim() && isAttribution(`${before} ${line}`);
  return wrapped ? lines.length - last + 1 : 0;
}

/** The library knows the wording in many languages. It sees one line only, as it rewrites text and backtracks. */
function isAttribution(line: string): boolean {
  const text = line.trim();
  if (text.length > MAX_ATTRIBUTION_LENGTH || !/[:：-]$/.test(text) || !/[\d@]|^-/.test(text)) return false;
  return new EmailReplyParser().read(`.\n\n${text}`).getQuotedText().trim() !== "";
}

function marker(count: number): string {
  return `[${count} quoted line${count === 1 ? "" : "s"} folded]`;
}
