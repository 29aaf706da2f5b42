// Nodes, servers and a faulty network, each for the length of one test.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";
import { loadConfig } from "../../src/config/config.js";
import { openStore } from "../../src/store/store.js";
import { makeHome, newDatabaseUrl } from "../support/home.js";
import { startPostgres } from "../support/postgres.js";

export const makeNodes = (count, url = newDatabaseUrl()) => Array.from({ length: count }, () => makeHome(url));

/** For a test that stops it, or needs it set up otherwise. */
export async function ownServer(options) {
  const server = await startPostgres(options);
  onTestFinished(server.remove);
  return server;
}

export const databaseAt = (database_url) => loadConfig({ env: {}, file: {}, settings: { database_url } }).database;

export async function storeOf(home) {
  const url = home.ledger.database_url;
  const store = await openStore(home.path(url ? "data" : "."), url && databaseAt(url));
  onTestFinished(() => store.close());
  return store;
}

/**
 * Stands between a node and its server. After `cutNextCommit`, the next commit that writes loses its "request" or its
 * "answer", or "nothing" but its connection. With `stayDown`, nothing gets through from then until `mend`. With
 * `storing`, it is the next commit after that text has gone to the server.
 */
export async function startNetwork(url) {
  const target = new URL(url);
  const sockets = new Set();
  const state = { cuts: 0, plan: undefined, down: false };
  const server = createServer((near) => {
    if (state.down) return void near.destroy();
    const far = connect(Number(target.port), target.hostname);
    let losing;
    const cut = ({ stayDown }) => {
      state.cuts++;
      state.down = stayDown;
      for (const socket of stayDown ? sockets : [near, far]) socket.destroy();
    };
    for (const [socket, other] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(
        socket
          .setNoDelay()
          .on("error", () => {})
          .on("close", () => other.destroy()),
      );
    }
    near.on("data", (bytes) => {
      if (state.plan?.storing && bytes.includes(state.plan.storing)) state.plan.storing = undefined;
      if (state.plan && !state.plan.storing && bytes.includes("insert into last_commits"))
        [losing, state.plan] = [state.plan, undefined];
      if (losing?.what === "request") cut(losing);
      else far.write(bytes);
    });
    far.on("data", (bytes) => {
      if (!losing || losing.what === "nothing") near.write(bytes);
      if (losing && bytes.includes("COMMIT")) cut(losing);
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    url: url.replace(`:${target.port}/`, `:${server.address().port}/`),
    state,
    cutNextCommit: (what, how = {}) => Object.assign(state, { plan: { what, stayDown: false, ...how } }),
    cut() {
      state.down = true;
      for (const socket of sockets) socket.destroy();
    },
    mend: () => Object.assign(state, { down: false }),
  };
}
