import { bytesToHex } from "@noble/hashes/utils.js";
import { type Address, describeAddress, isWithin, type Network, parseNetwork } from "../../access/address.js";
import type { Grant } from "../../access/grant.js";
import { splitSubject } from "../../access/names.js";
import type { Rule } from "../../access/rules/rule.js";
import { parseRuleAsync } from "../../access/rules/rule.js";
import { formatInstant, NEVER } from "../../access/time.js";
import { badKey, KEY_PREFIX } from "../../contract/credentials.js";
import type { ApiKeyTable, FoundKey } from "../../store/api-keys.js";
import type { UserDirectory } from "../../store/user-record.js";
import { fingerprint, randomBytes } from "../../support/bytes.js";
import { Cache, MEBIBYTE } from "../../support/cache.js";
import type { Clock } from "../../support/clock.js";
import type { Revocations } from "../revocations/revocations.js";

export function newKeySecret(): string {
  return KEY_PREFIX + bytesToHex(randomBytes(32));
}

export interface CheckedKey extends FoundKey {
  readonly networks: readonly Network[] | undefined;
  readonly rule: Rule | undefined;
}

/**
 * A key is read from the store once, and again only if the store may have been restored (see `Revocations.epoch`). Each
 * change to a key that matters here revokes an id, so the revoked set shows when the cached copy is out of date.
 */
export class KeyChecker {
  readonly #table: Pick<ApiKeyTable, "findBySecret"> | undefined;
  readonly #clock: Clock;
  readonly #users: UserDirectory;
  readonly #revocations: Revocations;
  readonly #groupsByCredential = new Cache<readonly string[]>(2 * MEBIBYTE);
  readonly #byHash = new Cache<{ key: CheckedKey; epoch: number | undefined }>(16 * MEBIBYTE);

  constructor(
    table: Pick<ApiKeyTable, "findBySecret"> | undefined,
    users: UserDirectory,
    revocations: Revocations,
    clock: Clock,
  ) {
    this.#clock = clock;
    this.#table = table;
    this.#users = users;
    this.#revocations = revocations;
  }

  async check(secret: string, address: Address | undefined): Promise<CheckedKey> {
    if (!this.#table) throw badKey("API keys need a store, and this instance has store=none");
    const key = secret.startsWith(KEY_PREFIX) ? await this.#find(fingerprint(secret)) : undefined;
    if (!key) throw badKey("the API key is unknown or revoked");
    const now = this.#clock.now() / 1000;
    const { expiresAt = NEVER, secretEndsAt = NEVER } = key;
    if (expiresAt <= now) throw badKey(`the API key expired at ${formatInstant(expiresAt)}`);
    if (secretEndsAt <= now)
      throw badKey(`the API key was rotated, and this secret ended at ${formatInstant(secretEndsAt)}`);
    if (key.networks && !isWithin(address, key.networks)) {
      throw badKey(`the API key is not allowed from ${describeAddress(address)}`);
    }
    return key;
  }

  /** Cached by credential id, since a user gets a new one whenever their groups change. */
  async groupsOf({ subject, lineage: { credentialId } }: Grant): Promise<readonly string[]> {
    const cacheKey = `${this.#revocations.epoch} ${credentialId}`;
    const known = this.#groupsByCredential.get(cacheKey);
    if (known) return known;
    const user = await this.#users.find(splitSubject(subject));
    if (user?.credentialId !== credentialId) return [];
    this.#groupsByCredential.set(cacheKey, user.groups);
    return user.groups;
  }

  async #find(hash: string): Promise<CheckedKey | undefined> {
    const { epoch } = this.#revocations;
    const cached = this.#byHash.get(hash);
    const known = cached?.epoch === epoch ? cached?.key : undefined;
    if (known && !(await this.#revocations.anyRevoked(known.outdatedBy, known.generation))) return known;
    this.#byHash.delete(hash);
    const stored = await this.#table?.findBySecret(hash);
    const rule = stored?.accessRule && (await parseRuleAsync(stored.accessRule));
    if (!stored || (await this.#revocations.anyRevoked([stored.id]))) return undefined;
    const networks = stored.allowedIps.length > 0 ? stored.allowedIps.map(parseNetwork) : undefined;
    const key = { ...stored, networks, rule };
    this.#byHash.set(hash, { key, epoch });
    return key;
  }
}
