// Joins the soft line breaks of format=flowed text (RFC 3676 section 4).

export function unflow(text: string, deleteSpace: boolean): string {
  const lines: { depth: number; text: string }[] = [];
  let open = false;
  for (const line of text.split(/\r?\n/)) {
    const depth = line.search(/[^>]|$/);
    // Section 4.4: one leading space is stuffing.
    const content = line.slice(line[depth] === " " ? depth + 1 : depth);
    // Section 4.3: the signature separator is neither flowed nor joined to a paragraph.
    const separator = content === "-- ";
    const flowed = content.endsWith(" ") && !separator;
    const piece = flowed && deleteSpace ? content.slice(0, -1) : content;
    const last = lines.at(-1);
    // Section 4.5: a change of quote depth ends a paragraph.
    if (open && last?.depth === depth && !separator) last.text += piece;
    else lines.push({ depth, text: piece });
    open = flowed;
  }
  return lines.map(({ depth, text }) => (depth ? `${">".repeat(depth)} ${text}` : text)).join("\n");
}
