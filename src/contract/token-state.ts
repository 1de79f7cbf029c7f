/** What the holder of a token can be told about it. */
export const TOKEN_STATES = ["live", "revoked", "expired", "unknown"] as const;
export type TokenState = (typeof TOKEN_STATES)[number];
