// What the sources of received mail keep in the ledger.

export interface SourceTables {
  /** Work that one process on a home does at a time. */
  locks: { name: string; holder: string; held_until: number };
}
