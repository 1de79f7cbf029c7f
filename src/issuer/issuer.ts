import type { Timing } from "../access/narrow.js";
import type { Role } from "../access/roles.js";
import type { Observer } from "../contract/audit.js";
import type { Settings } from "../settings/definitions.js";
import type { Directory } from "../store/records.js";
import type { Store } from "../store/store.js";
import type { UserDirectory } from "../store/user-record.js";
import type { Workload } from "../store/workloads.js";
import type { Clock } from "../support/clock.js";
import { TaperError } from "../support/errors.js";
import type { Argon2id } from "../support/password-hash.js";
import { sentence, type Words } from "../support/sentence.js";
import type { Cipher } from "../token/cipher.js";
import type { TokenCodec } from "../token/codec.js";
import type { KeySource } from "./authentication/identity/key-cache.js";
import type { KeyChecker } from "./authentication/key-checker.js";
import type { PasswordChecker } from "./authentication/passwords.js";
import type { Allowance } from "./authorization/allowance.js";
import type { DryRunSlots } from "./directory/dry-run-slots.js";
import type { Revocations } from "./revocations/revocations.js";

/** What the use cases work with. */
export interface Issuer {
  readonly settings: Settings;
  readonly clock: Clock;
  readonly observer: Observer;
  readonly cipher: Cipher;
  readonly argon2id: Argon2id;
  readonly store: Store | undefined;
  readonly users: UserDirectory;
  readonly roles: Directory<Role>;
  readonly workloads: Directory<Workload>;
  /** By name. */
  readonly identityProviders: ReadonlyMap<string, KeySource>;
  readonly revocations: Revocations;
  readonly passwords: PasswordChecker;
  readonly keys: KeyChecker;
  /** Bound, by user, how fast the store can be made to grow. */
  readonly limits: Readonly<
    Record<"revocations" | "sweeping" | "passwordChanges" | "storedTokens", Allowance>
  >;
  readonly dryRuns: DryRunSlots;
  /** Undefined when tokens are off. Replaced when keys are reloaded. */
  tokens: TokenCodec | undefined;
  /** The `issuer` setting, else the listening address once that is known. */
  url: string | undefined;
}

export function nowOf(issuer: Issuer): number {
  return Math.floor(issuer.clock.now() / 1000);
}

export function timingOf(issuer: Issuer, defaultLifetime: number): Timing {
  return { now: nowOf(issuer), defaultLifetime, maxLifetime: issuer.settings.maxLifetime };
}

export function requireStore({ store }: Issuer, purpose: Words): Store {
  if (store) return store;
  throw new TaperError(
    "not_configured",
    sentence`${purpose} needs a store, and this instance has store=none`,
  );
}

export function requireTokens({ tokens }: Issuer): TokenCodec {
  if (tokens) return tokens;
  throw new TaperError("tokens_off", "tokens are off: neither secretKey nor secretPassword is set");
}
