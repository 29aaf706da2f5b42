// Starts the server on which the project `postgres` keeps every home's ledger.
import { startPostgres } from "./postgres.js";

export default async function postgresFirst(project) {
  // Nothing here outlives the run. The tests that stop a server start their own.
  const server = await startPostgres({ settings: { fsync: "off", autovacuum: "off" } });
  project.provide("postgres", server.url);
  return server.remove;
}
