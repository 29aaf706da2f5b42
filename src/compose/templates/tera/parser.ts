// Builds a template's tree from its text and tags, and applies whitespace control.
import { quote } from "../../../core/errors.js";
import { Fault } from "./errors.js";
import { parseExpression, parseFilter, parseLiteral } from "./expression-parser.js";
import { lex, type Piece } from "./lexer.js";
import type { Statement, StatementOf, Tree } from "./syntax.js";
import { TokenReader } from "./token-reader.js";
import type { Value } from "./values.js";
import { trimEnd, trimStart } from "./whitespace.js";

const MAX_NESTING = 100;

/** A tag that is open. `empty` is the `else` of a `for`. */
type Section = "if" | "for" | "empty" | "filter" | "block" | "macro";

interface Body {
  statements: Statement[];
  /** The keyword that ended the body, and the rest of its tag. */
  closer: string;
  rest: TokenReader;
}

export function parse(source: string): Tree {
  return new Parser(lex(source)).parseTemplate();
}

class Parser {
  private readonly tree: Tree = { body: [], imports: new Map(), macros: new Map(), blocks: new Map() };
  private readonly open: Section[] = [];
  private readonly blockNames = new Set<string>();
  private index = 0;

  constructor(private readonly pieces: Piece[]) {}

  parseTemplate(): Tree {
    this.parseHeader();
    this.tree.body = this.parseStatements([]);
    return this.tree;
  }

  /** `extends` and `import` come first, and swallow the whitespace around them. */
  private parseHeader(): void {
    for (const [index, piece] of this.pieces.entries()) {
      if (piece.kind === "comment" || (piece.kind === "text" && !trimStart(piece.text))) continue;
      if (piece.kind !== "statement") return;
      const tokens = new TokenReader(piece);
      const keyword = tokens.accept("extends", "import");
      if (!keyword) return;
      const reference = { at: piece.at, name: tokens.expectString("a template's name") };
      if (keyword === "import") {
        tokens.expect("as");
        this.tree.imports.set(tokens.expectName("a namespace"), reference);
      } else if (this.tree.parent) throw new Fault("a template can extend only one other", { at: piece.at });
      else this.tree.parent = reference;
      tokens.expectEnd();
      piece.trimAfter = true;
      this.index = index + 1;
    }
  }

  /** Stops before a tag that starts with one of `closers`, or at the end of the source. */
  private parseStatements(closers: string[]): Statement[] {
    const statements: Statement[] = [];
    for (let piece = this.pieces[this.index]; piece; piece = this.pieces[this.index]) {
      if (piece.kind === "statement" && closers.includes(piece.tokens[0]?.text ?? "")) break;
      const statement = this.parsePiece(piece, this.index++);
      if (statement) statements.push(statement);
    }
    return statements;
  }

  private parseBody(opener: TokenReader, section: Section, closers: string[]): Body {
    opener.expectEnd();
    const { at } = opener.tag;
    if (this.open.push(section) > MAX_NESTING) throw new Fault(`tags nest deeper than ${MAX_NESTING} levels`, { at });
    const statements = this.parseStatements(closers);
    this.open.pop();
    const closing = this.pieces[this.index++];
    if (closing?.kind !== "statement") throw new Fault(`this tag is never closed with {% ${closers.at(-1)} %}`, { at });
    const rest = new TokenReader(closing);
    return { statements, closer: rest.next().text, rest };
  }

  private parseLastBody(opener: TokenReader, section: Section, closer: string): Statement[] {
    const { statements, rest } = this.parseBody(opener, section, [closer]);
    // Tera does not compare the name in `endblock name` with the opening one.
    if ((section === "block" || section === "macro") && rest.peek().kind === "name") rest.next();
    rest.expectEnd();
    return statements;
  }

  private parsePiece(piece: Piece, index: number): Statement | undefined {
    switch (piece.kind) {
      case "comment":
        return undefined;
      case "raw":
        return { kind: "text", at: piece.at, text: piece.text };
      case "text":
        return { kind: "text", at: piece.at, text: this.trimmed(piece.text, index) };
      case "print":
        return parsePrint(new TokenReader(piece));
      case "statement":
        return this.parseTag(new TokenReader(piece));
    }
  }

  private trimmed(text: string, index: number): string {
    // Tera ignores every `-` in the `else` of a `for`, and those around `super()`.
    if (this.open.includes("empty")) return text;
    const [before, after] = [this.pieces[index - 1], this.pieces[index + 1]];
    const start = before?.trimAfter && !isSuper(before) ? trimStart(text) : text;
    const endsLoop = this.open.at(-1) === "for" && after?.kind === "statement" && after.tokens[0]?.text === "else";
    return after?.trimBefore && !isSuper(after) && !endsLoop ? trimEnd(start) : start;
  }

  private parseTag(tokens: TokenReader): Statement | undefined {
    const { at } = tokens.tag;
    const keyword = tokens.expectName("a tag's name");
    switch (keyword) {
      case "if":
        return this.parseIf(tokens);
      case "for":
        return this.parseFor(tokens);
      case "block":
        return this.parseBlock(tokens);
      case "macro":
        this.parseMacro(tokens);
        return undefined;
      case "filter": {
        const filter = parseFilter(tokens);
        return { kind: "filter", at, filter, body: this.parseLastBody(tokens, "filter", "endfilter") };
      }
      case "set":
      case "set_global":
        return parseSet(tokens, keyword === "set_global");
      case "include":
        return parseInclude(tokens);
      case "break":
      case "continue":
        tokens.expectEnd();
        if (this.open.findLast((section) => section !== "if" && section !== "empty") === "for") {
          return { kind: keyword, at };
        }
        throw new Fault(`${keyword} belongs directly in a for loop`, { at });
      case "extends":
      case "import":
        throw new Fault(`${keyword} must come before everything else in the template`, { at });
      default:
        throw new Fault(`unexpected tag ${quote(keyword)}`, { at });
    }
  }

  private parseIf(opener: TokenReader): Statement {
    const branches: StatementOf<"if">["branches"] = [];
    let body: Body = { statements: [], closer: "elif", rest: opener };
    while (body.closer === "elif") {
      const condition = parseExpression(body.rest);
      body = this.parseBody(body.rest, "if", ["elif", "else", "endif"]);
      branches.push({ condition, body: body.statements });
    }
    body.rest.expectEnd();
    const otherwise = body.closer === "else" ? this.parseLastBody(body.rest, "if", "endif") : [];
    return { kind: "if", at: opener.tag.at, branches, otherwise };
  }

  private parseFor(tokens: TokenReader): Statement {
    const first = tokens.expectName("a variable's name");
    const names = tokens.accept(",") ? { key: first, item: tokens.expectName("a variable's name") } : { item: first };
    tokens.expect("in");
    const over = parseExpression(tokens);
    const { statements: body, closer, rest } = this.parseBody(tokens, "for", ["else", "endfor"]);
    rest.expectEnd();
    const endsInText = this.pieces[this.index - 2]?.kind === "text";
    const otherwise = closer === "else" ? this.parseLastBody(rest, "empty", "endfor") : [];
    // In Tera `{%- endfor` trims the loop's body even when an `else` lies between.
    const last = body.at(-1);
    if (closer === "else" && endsInText && last?.kind === "text" && this.pieces[this.index - 1]?.trimBefore) {
      last.text = trimEnd(last.text);
    }
    return { kind: "for", at: tokens.tag.at, ...names, over, body, otherwise };
  }

  private parseBlock(tokens: TokenReader): Statement {
    const { at } = tokens.tag;
    const name = tokens.expectName("a block's name");
    if (this.open.some((section) => section === "for" || section === "empty" || section === "macro")) {
      throw new Fault("a block cannot stand in a for loop or a macro", { at });
    }
    if (this.blockNames.has(name)) throw new Fault(`the block ${quote(name)} is defined twice`, { at });
    this.blockNames.add(name);
    const body = this.parseLastBody(tokens, "block", "endblock");
    if (this.open.every((section) => section === "block")) this.tree.blocks.set(name, body);
    return { kind: "block", at, name, body };
  }

  private parseMacro(tokens: TokenReader): void {
    const { at } = tokens.tag;
    const name = tokens.expectName("a macro's name");
    if (this.open.length > 0) throw new Fault("a macro cannot be defined inside another tag", { at });
    if (this.tree.macros.has(name)) throw new Fault(`the macro ${quote(name)} is defined twice`, { at });
    tokens.expect("(");
    const parameters = new Map(tokens.list(")", () => parseParameter(tokens)));
    this.tree.macros.set(name, { parameters, body: this.parseLastBody(tokens, "macro", "endmacro") });
  }
}

function isSuper(piece: Piece): boolean {
  if (piece.kind !== "print" || piece.tokens.length !== 4) return false;
  return ["super", "(", ")"].every((text, index) => piece.tokens[index]?.text === text);
}

function parsePrint(tokens: TokenReader): Statement {
  const { at } = tokens.tag;
  if (isSuper(tokens.tag)) return { kind: "super", at };
  const value = parseExpression(tokens);
  tokens.expectEnd();
  return { kind: "print", at, value };
}

function parseSet(tokens: TokenReader, global: boolean): Statement {
  const name = tokens.expectName("a variable's name");
  tokens.expect("=");
  const value = parseExpression(tokens);
  tokens.expectEnd();
  return { kind: "set", at: tokens.tag.at, name, value, global };
}

function parseInclude(tokens: TokenReader): Statement {
  const readName = () => tokens.expectString("a template's name");
  const names = tokens.accept("[") ? tokens.list("]", readName) : [readName()];
  const ignoreMissing = tokens.accept("ignore") !== undefined;
  if (ignoreMissing) tokens.expect("missing");
  tokens.expectEnd();
  return { kind: "include", at: tokens.tag.at, names, ignoreMissing };
}

function parseParameter(tokens: TokenReader): [string, Value | undefined] {
  const name = tokens.expectName("a parameter's name");
  if (!tokens.accept("=")) return [name, undefined];
  const literal = parseLiteral(tokens);
  if (!literal) throw tokens.unexpected("a string, a number or a boolean");
  return [name, literal.value];
}
