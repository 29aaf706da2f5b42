// Parses a regular expression written in the syntax of Rust's regex crate, which the `matching` test uses.
import { quote } from "../../../../core/errors.js";
import { Fault } from "../errors.js";

export type Pattern =
  /** Both try a sticky RegExp at one position. A `character` moves past it, and an `assertion` stays. */
  | { kind: "character" | "assertion"; test: RegExp }
  | { kind: "sequence"; parts: Pattern[] }
  | { kind: "choice"; options: Pattern[] }
  | { kind: "repeat"; pattern: Pattern; min: number; max: number };

const MAX_LENGTH = 4096;
const MAX_NESTING = 40;
const WORD = "[\\p{Alphabetic}\\p{M}\\p{Nd}\\p{Pc}\\p{Join_Control}]";
const BOUNDARY = `(?:(?<=${WORD})(?!${WORD})|(?<!${WORD})(?=${WORD}))`;
const ASSERTIONS: Record<string, string> = { "\\A": "^", "\\z": "$", "\\b": BOUNDARY, "\\B": `(?!${BOUNDARY})` };
const CLASSES: Record<string, string> = { d: "\\p{Nd}", s: "\\p{White_Space}", w: WORD };
const CONTROLS: Record<string, string> = { a: "\x07", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v" };
const POSIX_CLASSES = new Map(
  Object.entries({
    alnum: "0-9A-Za-z",
    alpha: "A-Za-z",
    ascii: "\\x00-\\x7f",
    blank: " \\t",
    cntrl: "\\x00-\\x1f\\x7f",
    digit: "0-9",
    graph: "\\x21-\\x7e",
    lower: "a-z",
    print: "\\x20-\\x7e",
    punct: "\\x21-\\x2f\\x3a-\\x40\\x5b-\\x60\\x7b-\\x7e",
    space: " \\t-\\r",
    upper: "A-Z",
    word: "0-9A-Za-z_",
    xdigit: "0-9A-Fa-f",
  }),
);

export function parseRegex(source: string): Pattern {
  if (source.length > MAX_LENGTH) throw new Fault(`the pattern is longer than ${MAX_LENGTH} characters`);
  return new RegexParser(source).parse();
}

class RegexParser {
  private at = 0;
  private flags = new Set<string>();

  constructor(private readonly source: string) {}

  parse(): Pattern {
    const pattern = this.parseChoice(0);
    if (this.at < this.source.length) throw this.invalid("a ) closes nothing");
    return pattern;
  }

  private parseChoice(depth: number): Pattern {
    const options = [this.parseSequence(depth)];
    while (this.take(/\|/y)) options.push(this.parseSequence(depth));
    return { kind: "choice", options };
  }

  private parseSequence(depth: number): Pattern {
    const parts: Pattern[] = [];
    while (!this.take(/$|(?=[|)])/y)) {
      const flags = this.take(/\(\?([imsuUx-]+)\)/y);
      if (flags) this.setFlags(flags[1]);
      else parts.push(this.parseRepeats(this.parseAtom(depth)));
    }
    return { kind: "sequence", parts };
  }

  private parseRepeats(atom: Pattern): Pattern {
    // Whether a repeat is lazy makes no difference to whether there is a match.
    const found = this.take(/(?:([*+?])|\{ *(\d+) *(, *(\d*) *)?\})\??/y);
    if (!found) return atom;
    const [, sign, least, comma, most] = found;
    const min = sign ? Number(sign === "+") : Number(least);
    const max = sign === "?" ? 1 : sign || (comma && !most) ? Number.POSITIVE_INFINITY : Number(most ?? least);
    if (min > max) throw this.invalid("a repeat's bounds are the wrong way round");
    return { kind: "repeat", pattern: atom, min, max };
  }

  private parseAtom(depth: number): Pattern {
    const group = this.take(/\((?:\?(?:P?<\w+>|([imsuUx-]*):))?/y);
    if (group) return this.parseGroup(group[1], depth + 1);
    const anchor = this.take(/[$^]|\\[AzbB]/y)?.[0];
    if (anchor) {
      const onLines = anchor === "^" ? "(?<![^\\n])" : "(?![^\\n])";
      return { kind: "assertion", test: this.compile(ASSERTIONS[anchor] ?? (this.flags.has("m") ? onLines : anchor)) };
    }
    if (this.take(/[*+?{]/y)) throw this.invalid("a repeat has nothing to repeat, and look-around is not supported");
    const any = this.take(/\./y) && (this.flags.has("s") ? "[\\s\\S]" : "[^\\n]");
    return { kind: "character", test: this.compile(any ?? this.parseCharacters(depth)) };
  }

  private parseGroup(flags: string | undefined, depth: number): Pattern {
    if (depth > MAX_NESTING) throw this.invalid("it nests too deeply");
    const outer = new Set(this.flags);
    this.setFlags(flags);
    const pattern = this.parseChoice(depth);
    if (!this.take(/\)/y)) throw this.invalid("a ( is never closed");
    this.flags = outer;
    return pattern;
  }

  /** One character or one class, respelled for a RegExp with the `v` flag. */
  private parseCharacters(depth: number): string {
    const open = this.take(/\[(\^?)/y);
    if (open) return `[${open[1]}${this.parseSet(depth + 1)}]`;
    const shorthand = this.take(/\\([dswDSW])/y)?.[1];
    if (shorthand) return `[${shorthand < "a" ? "^" : ""}${CLASSES[shorthand.toLowerCase()]}]`;
    const property = this.take(/\\([pP])(?:\{([\w=]+)\}|(\w))/y);
    if (property) return propertyClass(property[1] === "P", property[2] ?? property[3] ?? "");
    const hex = this.take(/\\(?:[xuU]\{([\da-fA-F]+)\}|x([\da-fA-F]{2})|u([\da-fA-F]{4})|U([\da-fA-F]{8}))/y);
    if (hex) return `\\u{${hex.slice(1).join("")}}`;
    const control = this.take(/\\([afnrtv])/y)?.[1];
    const character = control ? CONTROLS[control] : this.take(/\\[^A-Za-z0-9]|[^\\]/uy)?.[0].replace(/^\\/, "");
    if (!character) throw this.invalid("it has an unknown escape or an unclosed [");
    return `\\u{${character.codePointAt(0)?.toString(16)}}`;
  }

  private parseSet(depth: number): string {
    if (depth > MAX_NESTING) throw this.invalid("it nests too deeply");
    let set = this.parseUnion(depth);
    for (let count = 0; !this.take(/\]/y); count++) {
      const operator = this.take(/&&|--/y)?.[0];
      if (count > MAX_NESTING) throw this.invalid("it nests too deeply");
      set = `[${set}]${operator}[${this.parseUnion(depth)}]`;
    }
    return set;
  }

  private parseUnion(depth: number): string {
    let union = "";
    // The first member is read whatever it is, which makes a leading ] an ordinary character.
    do {
      const posix = this.take(/\[:(\^?)([a-z]+):\]/y);
      const members = posix && POSIX_CLASSES.get(posix[2] ?? "");
      if (posix && !members) throw this.invalid("it names an unknown class");
      union += posix ? `[${posix[1]}${members}]` : this.parseCharacters(depth);
      if (this.take(/-(?![-\]])/y)) union += `-${this.parseCharacters(depth)}`;
    } while (!this.take(/(?=\]|&&|--)/y));
    return union;
  }

  private setFlags(flags = ""): void {
    const [on = "", off = ""] = flags.split("-");
    for (const flag of on) this.flags.add(flag);
    for (const flag of off) this.flags.delete(flag);
  }

  private take(token: RegExp): RegExpExecArray | null {
    if (this.flags.has("x")) this.takeExactly(/(?:\s|#[^\n]*)*/y);
    return this.takeExactly(token);
  }

  private takeExactly(token: RegExp): RegExpExecArray | null {
    token.lastIndex = this.at;
    const found = token.exec(this.source);
    if (found) this.at = token.lastIndex;
    return found;
  }

  private compile(source: string): RegExp {
    try {
      return new RegExp(source, this.flags.has("i") ? "ivy" : "vy");
    } catch {
      throw this.invalid("it has a bad range, code point or Unicode property");
    }
  }

  private invalid(reason: string): Fault {
    return new Fault(`the pattern ${quote(this.source)} is invalid: ${reason}`);
  }
}

/** Rust takes a script's bare name, where JavaScript wants `Script=` before it. */
function propertyClass(negated: boolean, name: string): string {
  const letter = negated ? "P" : "p";
  try {
    return new RegExp(`\\${letter}{${name}}`, "v").source;
  } catch {
    return `\\${letter}{Script=${name}}`;
  }
}
