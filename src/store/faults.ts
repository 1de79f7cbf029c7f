// What a caller is told when the store fails. The driver's own words go only to the operator's log.

import { messageOf, TaperError } from "../support/errors.js";

/** Faults that stay until an operator acts. Each pattern sees `<code> <message>`; PgBouncer has one code for all. */
const PERMANENT: readonly (readonly [RegExp, string])[] = [
  [/^ENOTFOUND /, "its host name is unknown"],
  [/^(\w*CERT\w*|UNABLE_TO_VERIFY_LEAF_SIGNATURE|INVALID_CA) /, "its TLS certificate is not trusted"],
  [/^ERR_(SSL|OSSL)_|^undefined .*SSL connection/, "it does not offer the TLS that sslmode asks for"],
  [
    /^28\w{3} |^08P01 .*(authentication failed|no such user|SSL required)|^undefined SASL/,
    "it refuses Taper's login",
  ],
  [/^CHANNEL_BINDING /, "it does not log Taper in with the channel binding that channel_binding asks for"],
  [/^3D000 |^08P01 no such database/, "its database does not exist"],
  [/^(42501|SQLITE_PERM|SQLITE_CANTOPEN\w*) /, "Taper lacks a right that it needs there"],
  [/^(25006|SQLITE_READONLY\w*) /, "it is read-only"],
  [/^(42P01|3F000) /, "Taper's tables are missing"],
  [/^(SQLITE_NOTADB|SQLITE_CORRUPT\w*|XX00[12]) /, "it is damaged, or is not a database"],
];

/** Faults that may pass by themselves. */
const TRANSIENT: readonly (readonly [RegExp, string])[] = [
  [/^(SQLITE_(BUSY|LOCKED)\w*|55P03) /, "locked"],
  [/^(SQLITE_FULL|53100) /, "full"],
  [/^(OVERLOADED|57014) /, "busy"],
];

export function unavailable(cause: unknown): never {
  // A driver that refuses for a reason of its own has said why already.
  if (cause instanceof TaperError) throw cause;
  const fault = `${(cause as { code?: unknown } | undefined)?.code} ${messageOf(cause)}`;
  const lookUp = (table: typeof PERMANENT): string | undefined =>
    table.find(([pattern]) => pattern.test(fault))?.[1];
  const permanent = lookUp(PERMANENT);
  if (permanent) throw new TaperError("unavailable", `the store cannot be used: ${permanent}`, { cause });
  const state = lookUp(TRANSIENT) ?? "unavailable";
  throw new TaperError("unavailable", `the store is ${state}; try again shortly`, { cause, retryAfter: 1 });
}
