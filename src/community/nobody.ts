// The caller that has no key.

/** No agent can have this id, so it has no mailbox, and whatever needs an identity refuses it. */
export const NOBODY = "(no key)";
