// The unit of every limit on size.
export const MEGABYTE = 1024 * 1024;
