// Tells this machine from every other.

/** Takes a host as URLs and Host headers write it, without the port. */
export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}
