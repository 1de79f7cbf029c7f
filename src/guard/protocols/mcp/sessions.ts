// A session belongs to the subject that opened it. The client gets the server's session id only encrypted, with the
// subject as associated data. So nothing is stored, and no caller ever learns an id that the server would accept.

import { xchacha20poly1305 } from "@noble/ciphers/chacha.js";
import { bytesToHex, hexToBytes, managedNonce } from "@noble/ciphers/utils.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { fromLatin1, randomBytes, utf8 } from "../../../support/bytes.js";
import { TaperError } from "../../../support/errors.js";

/**
 * The key for one kind of id. It is made at its first use, since Workers give no random bytes while a module loads:
 * https://developers.cloudflare.com/workers/observability/errors/#validation-errors-10021
 */
export function lazyKey(kind: "session" | "task", secret: string | undefined): () => Uint8Array {
  let key: Uint8Array | undefined;
  return () => {
    key ??= secret === undefined ? randomBytes(32) : sha256(utf8(`taper mcp ${kind} v1\n${secret}`));
    return key;
  };
}

export class SessionIds {
  readonly #key: () => Uint8Array;

  /** With no `secret`, the ids open only in this process. */
  constructor(secret: string | undefined) {
    this.#key = lazyKey("session", secret);
  }

  #cipher(subject: string): ReturnType<typeof xchacha20poly1305> {
    return managedNonce(xchacha20poly1305)(this.#key(), utf8(subject));
  }

  seal(id: string, subject: string): string {
    return bytesToHex(
      this.#cipher(subject).encrypt(Uint8Array.from(id, (character) => character.charCodeAt(0))),
    );
  }

  open(sealed: string, subject: string): string {
    try {
      return fromLatin1(this.#cipher(subject).decrypt(hexToBytes(sealed)));
    } catch {
      // A 404 tells a client to start a new session.
      throw new TaperError("not_found", "the MCP session is unknown, or belongs to another subject");
    }
  }
}
