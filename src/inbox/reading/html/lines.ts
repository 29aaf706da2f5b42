// Gathers words into lines, collapsing white space and margins as a browser does.

export class Lines {
  readonly #pieces: string[] = [];
  #breaks = 0;
  #space = false;

  /** Text whose white space collapses. */
  words(text: string): void {
    const collapsed = text.replace(/[ \t\r\n\f]+/g, " ");
    if (collapsed.startsWith(" ")) this.#space = true;
    this.exact(collapsed.replace(/^ | $/g, ""));
    if (collapsed.endsWith(" ")) this.#space = true;
  }

  exact(text: string): void {
    if (!text) return;
    if (this.#pieces.length) this.#pieces.push(this.#breaks ? "\n".repeat(this.#breaks) : this.#space ? " " : "");
    this.#pieces.push(text);
    this.#breaks = 0;
    this.#space = false;
  }

  newLine(): void {
    this.#breaks = Math.min(2, this.#breaks + 1);
  }

  /** 1 starts a line and 2 leaves a blank one, unless that has just been done. */
  gap(breaks: number): void {
    this.#breaks = Math.max(this.#breaks, breaks);
  }

  block(text: string, breaks: number): void {
    this.gap(breaks);
    this.exact(text);
    this.gap(breaks);
  }

  /** Words that belong to the last ones, even when a block has ended since. */
  append(text: string): void {
    this.#pieces.push(text);
  }

  get mark(): number {
    return this.#pieces.length;
  }

  since(mark: number): string {
    return this.#pieces.slice(mark).join("").trim();
  }

  toString(): string {
    const lines = this.#pieces.join("").replaceAll("\u00a0", " ").split("\n");
    const text = lines.map((line) => line.trimEnd()).join("\n");
    return text
      .replace(/\n{3,}/g, "\n\n")
      .replace(/^\n+/, "")
      .trimEnd();
  }
}
