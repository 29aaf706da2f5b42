// Steps through the tokens of one tag, and says what was expected when they do not fit.
import { quote } from "../../../core/errors.js";
import { Fault } from "./errors.js";
import type { Tag, Token } from "./lexer.js";

const MAX_NESTING = 40;

export class TokenReader {
  private index = 0;
  private depth = 0;

  constructor(readonly tag: Tag) {}

  peek(ahead = 0): Token {
    return this.tag.tokens[this.index + ahead] ?? { kind: "end", text: "", at: this.tag.at };
  }

  next(): Token {
    const token = this.peek();
    this.index++;
    return token;
  }

  /** Whether the token touches the one before it, with no space between. */
  isAttached(ahead = 0): boolean {
    const before = this.peek(ahead - 1);
    return before.at + before.text.length === this.peek(ahead).at;
  }

  /** Takes the next token if it is one of these words or symbols. */
  accept<Text extends string>(...texts: Text[]): Text | undefined {
    const found = texts.find((text) => text === this.peek().text);
    if (found) this.index++;
    return found;
  }

  expect(text: string): void {
    if (!this.accept(text)) throw this.unexpected(quote(text));
  }

  expectName(what: string): string {
    if (this.peek().kind !== "name") throw this.unexpected(what);
    return this.next().text;
  }

  expectString(what: string): string {
    if (this.peek().kind !== "string") throw this.unexpected(`${what} in quotes`);
    return this.next().text.slice(1, -1);
  }

  expectEnd(): void {
    if (this.peek().kind !== "end") throw this.unexpected("the end of the tag");
  }

  /** Items between commas, up to and including `closing`. A trailing comma is allowed. */
  list<Item>(closing: string, readItem: () => Item): Item[] {
    const items: Item[] = [];
    while (!this.accept(closing)) {
      items.push(readItem());
      if (this.peek().text !== closing && !this.accept(",")) throw this.unexpected(`"," or "${closing}"`);
    }
    return items;
  }

  nested<Result>(read: () => Result): Result {
    if (++this.depth > MAX_NESTING) {
      throw new Fault(`this expression nests deeper than ${MAX_NESTING} levels`, { at: this.peek().at });
    }
    const result = read();
    this.depth--;
    return result;
  }

  /** The tokens read since the one at `mark`, as one string. */
  textSince(mark: number): string {
    return this.tag.tokens
      .slice(mark, this.index)
      .map((token) => token.text)
      .join("");
  }

  mark(): number {
    return this.index;
  }

  unexpected(expected: string): Fault {
    const { text, at } = this.peek();
    return new Fault(`expected ${expected} but found ${quote(text)}`, { at });
  }
}
