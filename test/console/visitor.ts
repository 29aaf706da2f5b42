// A console served in this process, and a client that speaks to it as its script does.
import { onTestFinished } from "vitest";
import { loadConfig } from "../../src/config/config.js";
import { issueLink } from "../../src/console/sign-in.js";
import { listen } from "../../src/http/server.js";
import { openRuntime } from "../../src/mailroom.js";
import { FROM, movableClock } from "../support/home.js";

export const KEY = "the-owners-key-for-http";

export async function serveConsole(home, settings = {}) {
  const clock = movableClock();
  const config = loadConfig({
    home: home.root,
    env: {},
    settings: { from: FROM, port: 0, api_key: KEY, ...home.ledger, ...settings },
  });
  const runtime = await openRuntime(config, { clock });
  const http = await listen(runtime, KEY);
  onTestFinished(() => http.close().then(() => runtime.close()));
  const { origin } = new URL(http.url);
  const newToken = async () => new URL((await issueLink(runtime.services, origin)).url).hash.slice(1);
  return { origin, clock, runtime, newToken, signIn: async () => signIn(origin, await newToken()) };
}

export function visitor(origin, own = {}) {
  const get = (path, headers = {}) => fetch(`${origin}/console${path}`, { headers: { ...own, ...headers } });
  return {
    get,
    text: async (path) => (await get(path)).text(),
    post: (path, fields = {}, headers = {}) =>
      fetch(`${origin}/console${path}`, {
        method: "POST",
        headers: { origin, ...own, ...headers },
        body: new URLSearchParams(fields),
      }),
  };
}

export async function signIn(origin, token) {
  const answer = await visitor(origin).post("/sign-in", { token });
  const setCookie = answer.headers.get("set-cookie");
  const [cookie] = setCookie.split(";");
  const { proof } = await answer.json();
  return { ...visitor(origin, { cookie, "x-console-proof": proof }), setCookie, cookie, proof };
}
