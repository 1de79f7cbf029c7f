// A task belongs to the subject that started it, although a server may see all callers as one. As with a session, the
// client gets the server's id only encrypted, with the subject as associated data.

import { aessiv } from "@noble/ciphers/aes.js";
import { bytesToHex, hexToBytes } from "@noble/ciphers/utils.js";
import { utf8 } from "../../../support/bytes.js";
import { Cache, MEBIBYTE } from "../../../support/cache.js";
import { stringOf } from "../../../support/json-scanner.js";
import { sharingTurns } from "../../../support/scheduler.js";
import { CAPABILITIES, type Message, RELATED_TASK, RELATED_TASK_IDS, TASKS_EXTENSION } from "./message.js";
import { field, jsonOf, type Part } from "./outline.js";
import { McpError } from "./refusal.js";
import { lazyKey } from "./sessions.js";

/**
 * A server's list or notification does not say whose task it is, so each shows only those that their owner has lately
 * started or named in this process. Using a task does not depend on this. It outlasts the reload of a gateway's file.
 */
const REMEMBERED = new Cache<string>(8 * MEBIBYTE);
/** Room for an id of nearly 4 KiB, in which a server may keep the task's state. */
const LONGEST_SEALED = 8192;
const STEPS_PER_ID = 200;
const SPACE = 0x20;
const UTF8 = new TextDecoder();

type Purpose = "task" | "cursor" | "endpoint";

export class TaskIds {
  readonly #key: () => Uint8Array;
  #endpoint: string | undefined;

  /** With no `secret`, the ids open only in this process. */
  constructor(secret: string | undefined) {
    this.#key = lazyKey("task", secret);
  }

  /** AES-SIV (RFC 5297) needs no nonce, so a task has the same id in every message, as clients expect. */
  #cipher(purpose: Purpose, subject: string): ReturnType<typeof aessiv> {
    return aessiv(this.#key(), utf8(purpose), utf8(subject));
  }

  seal(purpose: Purpose, text: string, subject: string): string {
    const sealed = bytesToHex(this.#cipher(purpose, subject).encrypt(utf8(JSON.stringify(text))));
    if (sealed.length > LONGEST_SEALED) throw new Error("an id or a cursor is too long");
    return sealed;
  }

  open(purpose: Purpose, sealed: string, subject: string): string | undefined {
    if (sealed.length > LONGEST_SEALED) return undefined;
    try {
      return JSON.parse(UTF8.decode(this.#cipher(purpose, subject).decrypt(hexToBytes(sealed))));
    } catch {
      return undefined;
    }
  }

  /** Two servers may give the same id, and each has a key of its own. */
  #nameOf(id: string, subject: string): string {
    this.#endpoint ??= this.seal("endpoint", "", "");
    return `${this.#endpoint}\n${subject}\n${id}`;
  }

  remember(id: string, sealed: string, subject: string): void {
    REMEMBERED.set(this.#nameOf(id, subject), sealed);
  }

  recall(id: string, subject: string): string | undefined {
    return REMEMBERED.get(this.#nameOf(id, subject));
  }
}

const isNull = (part: Part): boolean => part.kind === "other" && jsonOf(part) === "null";

/** Each place where a client's message names a task. */
function tasksNamedIn({ params }: Message): Part[] {
  const itemsOf = (list: Part | undefined): (Part | undefined)[] =>
    list?.kind === "array" ? list.parts : [list];
  return [
    field(params, "taskId"),
    ...itemsOf(field(field(params, "notifications"), "taskIds")),
    ...[field(params, "_meta"), field(params, "meta")].flatMap((meta) => [
      field(field(meta, RELATED_TASK), "taskId"),
      ...itemsOf(field(meta, RELATED_TASK_IDS)),
    ]),
  ].filter((part): part is Part => part !== undefined && !isNull(part));
}

/** The error that a server would give for a task that it does not have. */
function unknownTask({ method, params }: Message): McpError {
  // Only a request under 2026-07-28 states them.
  const capabilities = method?.startsWith("tasks/") ? field(field(params, "_meta"), CAPABILITIES) : undefined;
  if (capabilities && method === "tasks/result")
    return new McpError("unknownMethod", "this revision of MCP has no tasks/result");
  if (capabilities && !field(field(capabilities, "extensions"), TASKS_EXTENSION))
    return new McpError("missingCapability", `the client must declare the extension ${TASKS_EXTENSION}`, {
      requiredCapabilities: { extensions: { [TASKS_EXTENSION]: {} } },
    });
  return new McpError("unknownTask", "the MCP task is unknown, or belongs to another subject");
}

/** The tasks of one subject, in one request and its reply. */
export class OwnTasks {
  readonly #ids: TaskIds;
  readonly #subject: string;
  /** By the server's id. A long stream must not lose these, whatever `TaskIds` forgets. */
  readonly #named = new Map<string, string>();
  #hasChangedBody = false;

  constructor(ids: TaskIds, subject: string) {
    this.#ids = ids;
    this.#subject = subject;
  }

  get hasChangedBody(): boolean {
    return this.#hasChangedBody;
  }

  /** Puts the server's ids back into the message. Rejects if it asks about a task that is not the subject's. */
  async openIn(message: Message): Promise<void> {
    const { isRequest, method, params } = message;
    // A client can run tasks for the server too, and then tells of them by ids of its own.
    const mayBeClients =
      method === undefined || (/^notifications\/(progress|tasks)/.test(method) && !isRequest);
    const spend = sharingTurns();
    for (const part of tasksNamedIn(message)) {
      if (!this.#open("task", part) && !mayBeClients) throw unknownTask(message);
      await spend(STEPS_PER_ID + Math.min(part.end - part.start, LONGEST_SEALED) / 4);
    }
    const cursor = method === "tasks/list" ? field(params, "cursor") : undefined;
    if (cursor && !isNull(cursor) && !this.#open("cursor", cursor))
      throw new McpError("badParams", "the cursor is unknown, or belongs to another subject");
  }

  /** What is sealed is longer, so the original fits in its place. Spaces fill the rest, and the body keeps its length. */
  #open(purpose: Purpose, part: Part): boolean {
    const sealed = stringOf(jsonOf(part));
    const text = sealed === undefined ? undefined : this.#ids.open(purpose, sealed, this.#subject);
    if (sealed === undefined || text === undefined) return false;
    part.bytes.fill(SPACE, part.start, part.end).set(utf8(JSON.stringify(text)), part.start);
    this.#hasChangedBody = true;
    if (purpose === "task") {
      // Hexadecimal opens in either case, and the subject's other clients must not be told this one's spelling.
      this.#named.set(text, sealed.toLowerCase());
      this.adopt(text);
    }
    return true;
  }

  /** The subject's id for a task that is known to be its own. */
  known(id: string): string | undefined {
    return this.#named.get(id) ?? this.#ids.recall(id, this.#subject);
  }

  /** The subject's id for a task that the server has just given it. */
  adopt(id: string): string {
    const sealed = this.known(id) ?? this.#ids.seal("task", id, this.#subject);
    this.#ids.remember(id, sealed, this.#subject);
    return sealed;
  }

  cursor(cursor: string): string {
    return this.#ids.seal("cursor", cursor, this.#subject);
  }
}
