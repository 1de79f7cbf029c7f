// Checks passwords. An unknown user and a wrong password take the same steps and get the same answer.

import { equalBytes } from "@noble/ciphers/utils.js";
import { hmac } from "@noble/hashes/hmac.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "@noble/hashes/utils.js";
import { type Address, rateLimitPrefix } from "../../access/address.js";
import { type QualifiedName, subjectOf } from "../../access/names.js";
import type { Settings } from "../../settings/definitions.js";
import type { User, UserDirectory } from "../../store/user-record.js";
import { randomBytes, utf8 } from "../../support/bytes.js";
import { Cache, MEBIBYTE } from "../../support/cache.js";
import { TaperError } from "../../support/errors.js";
import { type Argon2id, DECOY_HASH, onBehalfOf, verifyPassword } from "../../support/password-hash.js";
import { SingleFlight } from "../../support/single-flight.js";
import type { Revocations } from "../revocations/revocations.js";
import { RateLimit } from "./rate-limit.js";

const REMEMBER_MS = 60_000;
export const REMEMBERED_BYTES = 16 * MEBIBYTE;
/** How long a login waits for an identical one. A full hashing queue drains in less. */
const PATIENCE_MS = 3000;

interface Remembered {
  readonly user: User;
  readonly digest: Uint8Array;
  readonly untilMs: number;
  readonly epoch: number | undefined;
}

/** One attempt to log in. It counts as one failure, however many spellings of the password are tried. */
interface Attempt {
  readonly name: QualifiedName;
  readonly spellings: readonly { readonly password: string; readonly digest: Uint8Array }[];
  readonly place: string;
  readonly placeAndUser: string;
  readonly epoch: number | undefined;
}

export class PasswordChecker {
  readonly #users: UserDirectory;
  readonly #argon2id: Argon2id;
  readonly #elapsedMs: () => number;
  readonly #revocations: Pick<Revocations, "epoch">;
  readonly #failuresByUser: RateLimit;
  readonly #failuresByAddress: RateLimit;
  readonly #keyedDigest = hmac.create(sha256, randomBytes(32));
  /** By credential id, so that any change to the user makes the cached password useless. */
  readonly #verified = new Cache<Remembered>(REMEMBERED_BYTES);
  readonly #underWay: SingleFlight<User | undefined>;

  constructor(
    users: UserDirectory,
    argon2id: Argon2id,
    settings: Settings,
    elapsedMs: () => number,
    revocations: Pick<Revocations, "epoch"> = {},
  ) {
    this.#revocations = revocations;
    this.#users = users;
    this.#argon2id = argon2id;
    this.#elapsedMs = elapsedMs;
    this.#underWay = new SingleFlight(elapsedMs);
    this.#failuresByUser = new RateLimit(
      settings.failedLoginsPerUser,
      "too many failed logins for this user",
      elapsedMs,
    );
    this.#failuresByAddress = new RateLimit(
      settings.failedLoginsPerAddress,
      "too many failed logins from this address",
      elapsedMs,
    );
  }

  /** `otherSpelling` is for a password that may or may not have been encoded on its way here. */
  async check(
    name: QualifiedName,
    password: string,
    source: Address | undefined,
    otherSpelling?: string,
  ): Promise<User> {
    const subject = subjectOf(name);
    const place = rateLimitPrefix(source);
    const spellings = (otherSpelling === undefined ? [password] : [password, otherSpelling]).map((text) => ({
      password: text,
      digest: this.#keyedDigest
        .clone()
        .update(utf8(`${subject}:${text}`))
        .digest(),
    }));
    const attempt: Attempt = {
      name,
      spellings,
      place,
      placeAndUser: `${place} ${subject}`,
      epoch: this.#revocations.epoch,
    };
    this.#refuseThrottled(attempt);
    // Read even when the password is remembered. Another instance may just have revoked the user's tokens, and a token
    // with the old credential id or generation would be dead from the start.
    const { credentialId, generation = 0 } = (await this.#users.standingOf(name)) ?? {};
    this.#refuseThrottled(attempt);
    const user = this.#recall(attempt, credentialId) ?? (await this.#verifyOnce(attempt, credentialId));
    // A remembered user has the generation of an earlier login, and their organisation's tokens may have been revoked
    // since. The same credential id shows that the rest of the record still holds, so only the generation is renewed.
    if (user && user.credentialId === credentialId && generation > (user.generation ?? 0))
      return { ...user, generation };
    if (user) return user;
    throw new TaperError("bad_credentials", "wrong user name or password", { involved: { subject } });
  }

  /** The right password is refused too; otherwise the refusal would tell a guesser that it was wrong. */
  #refuseThrottled({ place, placeAndUser }: Attempt): void {
    this.#failuresByAddress.check(place);
    this.#failuresByUser.check(placeAndUser);
  }

  #recall({ spellings, epoch }: Attempt, credentialId = ""): User | undefined {
    const known = this.#verified.get(credentialId);
    const fresh = known && known.epoch === epoch && this.#elapsedMs() < known.untilMs;
    return fresh && spellings.some(({ digest }) => equalBytes(known.digest, digest)) ? known.user : undefined;
  }

  /** Identical attempts that arrive together share one hash. */
  #verifyOnce(attempt: Attempt, credentialId: string | undefined): Promise<User | undefined> {
    const digests = attempt.spellings.map(({ digest }) => bytesToHex(digest));
    const key = [attempt.placeAndUser, credentialId, ...digests].join(" ");
    // By the time that a waiter gives up on the shared hash, another may have verified the password.
    const verify = async () => this.#recall(attempt, credentialId) ?? this.#verify(attempt);
    return this.#underWay.run(key, PATIENCE_MS, verify);
  }

  /**
   * Counts as a failure until it succeeds, so that guesses sent in parallel cannot outrun the limit.
   * An attempt that the full hashing queue refuses counts too, since it has been compared with the cached password.
   */
  async #verify({ name, spellings, place, placeAndUser, epoch }: Attempt): Promise<User | undefined> {
    this.#failuresByAddress.take(place);
    this.#failuresByUser.take(placeAndUser);
    const found = await this.#users.find(name);
    // By address: the name is only a claim, and would let a guesser use up its organisation's share.
    const argon2id = onBehalfOf(`address ${place}`, this.#argon2id);
    for (const { password, digest } of spellings) {
      const matches = await verifyPassword(argon2id, password, found?.passwordHash ?? DECOY_HASH);
      const user = matches && found && (await this.#asItStands(name, found));
      if (!user) continue;
      this.#failuresByAddress.giveBack(place);
      this.#failuresByUser.giveBack(placeAndUser);
      this.#verified.set(user.credentialId, {
        user,
        digest,
        epoch,
        untilMs: this.#elapsedMs() + REMEMBER_MS,
      });
      return user;
    }
    return undefined;
  }

  /** A hash takes time, in which the user may be changed or deleted. Undefined unless the password is the same. */
  async #asItStands(name: QualifiedName, verified: User): Promise<User | undefined> {
    const standing = await this.#users.standingOf(name);
    if (standing?.credentialId === verified.credentialId)
      return { ...verified, generation: standing.generation };
    const current = await this.#users.find(name);
    return current?.passwordHash === verified.passwordHash ? current : undefined;
  }
}
