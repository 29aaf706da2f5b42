// Types for the modules that reading uses and that bring none.

declare module "color-name" {
  const colours: Record<string, [number, number, number]>;
  export default colours;
}

declare module "mailauth/lib/tools.js" {
  const tools: {
    /** Truthy when one of the domains has the same organisational domain as `from`. */
    getAlignment(from: string, domains: string[]): unknown;
    parseDkimHeaders(line: Buffer): { parsed: Record<string, { value?: string | number } | undefined> };
  };
  export default tools;
}

declare module "mailauth/lib/dkim/body/index.js" {
  const body: {
    dkimBody(
      canonicalization: string,
      algorithm: string,
    ): { update(chunk: Buffer): void; digest(encoding: string): string; canonicalizedLength: number };
  };
  export default body;
}
