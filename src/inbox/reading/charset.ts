// Turns bytes into text when the charset's label may be right, wrong or missing.
import { isAscii, isUtf8 } from "node:buffer";
import { analyse } from "chardet";
import iconv from "iconv-lite";

const MARKS: [RegExp, string][] = [
  [/^efbbbf/, "utf-8"],
  [/^fffe0000/, "utf-32le"],
  [/^0000feff/, "utf-32be"],
  [/^fffe/, "utf-16le"],
  [/^feff/, "utf-16be"],
  // Without a mark, the zero bytes of ASCII letters give UTF-16 away.
  [/^((?!00)..00){4}/, "utf-16le"],
  [/^(00(?!00)..){4}/, "utf-16be"],
];

const WESTERN = "windows-1252";
const SAMPLE_BYTES = 32 * 1024;

export function markedCharset(bytes: Buffer): string | undefined {
  const start = bytes.toString("hex", 0, 8);
  return MARKS.find(([mark]) => mark.test(start))?.[1];
}

export function decodeBytes(bytes: Buffer, label = ""): string {
  const marked = markedCharset(bytes);
  if (marked) return decodeAs(bytes, marked);
  const named = knownCharset(label);
  if (/^utf-?(7|16|32)/.test(named)) return decodeAs(bytes, named);
  if (isAscii(bytes)) return decodeAs(bytes, bytes.includes("\x1b$B") ? "iso-2022-jp" : asciiOr(named));
  // Other charsets almost never form valid UTF-8 by chance, so the bytes outrank the label.
  if (isUtf8(bytes)) return bytes.toString("utf8");
  // UTF-8 and Latin-1 are the labels that software writes without looking.
  if (named && named !== "utf-8" && named !== WESTERN) {
    const text = decodeAs(bytes, named);
    if (damageOf(text) < 0.1) return text;
  }
  const lossy = bytes.toString("utf8");
  return damageOf(lossy) < 0.25 ? lossy : decodeAs(bytes, guessCharset(bytes));
}

/** For postal-mime's encoded words, which Node's TextDecoder leaves with control characters in place of “ ” and €. */
export function mendWestern(text: string): string {
  return text.replace(/[\x80-\x9f]/g, (char) => decodeAs(Buffer.from(char, "latin1"), WESTERN));
}

function asciiOr(named: string): string {
  return named === "iso-2022-jp" ? named : "utf-8";
}

/** Empty when unknown. Labels mean what they do to a browser, which reads Latin-1 and GB2312 as their supersets. */
function knownCharset(label: string): string {
  const name = label.trim().toLowerCase();
  if (/utf-?7$/.test(name)) return "utf-7";
  if (/^(utf-?(16|32)|base64|hex|binary)$/.test(name)) return name.startsWith("utf") ? name : "";
  try {
    return new TextDecoder(name).encoding;
  } catch {
    return iconv.encodingExists(name) ? name : "";
  }
}

// iconv-lite comes first because Node's TextDecoder reads windows-1252 as Latin-1 in some 20.x releases.
function decodeAs(bytes: Buffer, charset: string): string {
  const name = charset.replace(/^gbk$/, "gb18030").replace(/-i$/, "");
  return iconv.encodingExists(name) ? iconv.decode(bytes, name) : new TextDecoder(name).decode(bytes);
}

/** The share of the characters beyond ASCII that could not be decoded. */
function damageOf(text: string): number {
  let wide = 0;
  let lost = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code > 127) wide++;
    if (code === 0xfffd) lost++;
  }
  return wide ? lost / wide : 0;
}

function guessCharset(bytes: Buffer): string {
  const first = bytes.findIndex((byte) => byte > 127);
  const start = Math.max(0, first - 1000);
  const sample = bytes.subarray(start, start + SAMPLE_BYTES);
  const letters = sample.toString("latin1").replace(/<[ -;=?-~\s]{0,500}>/g, " ");
  const high = letters.match(/[\x80-\xff]/g)?.length ?? 0;
  const inRuns = letters.match(/[\x80-\x9f\xa1-\xff]{3,}/g)?.join("").length ?? 0;
  // Latin scripts have an accent here and there; other scripts have whole words of such bytes.
  const latin = inRuns < high * 0.4;
  const guesses = analyse(Buffer.from(letters, "latin1")).filter(
    ({ name }) =>
      !/^(UTF|ISO-2022|ASCII)/.test(name) &&
      knownCharset(name) &&
      damageOf(decodeAs(sample, knownCharset(name))) < 0.02,
  );
  const isLatin = (name: string) => /^(ISO-8859-[129]|windows-125[0247])$/.test(name);
  const best = guesses.find(({ name }) => isLatin(name) === latin || (latin && name === "Shift_JIS" && high > 8));
  // On a few words the statistics are noise, and Western European is the likeliest.
  if (!best || (latin && (best.confidence < 25 || letters.length < 60))) return WESTERN;
  return knownCharset(best.name);
}
