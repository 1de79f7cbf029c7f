// Changes a server's messages as they stream: lists lose what the caller may not use, and tasks get the caller's ids.
// Messages are known by their shape, since a resumed stream repeats the answers to earlier requests, and in a session a
// server sends an answer on the connection that last used its JSON-RPC id.

import { type JsonValue, type JsonVisitor, stringOf } from "../../../support/json-scanner.js";
import { quote } from "../../../support/text.js";
import type { Splicer } from "../splicer.js";
import { RELATED_TASK } from "./message.js";
import { loosely } from "./outline.js";

/** What one caller may see of a reply. Each task's id and cursor is given as the server wrote it. */
export interface ReplyView {
  /** For each field of a result that holds a list, whether the caller may use the item that has this `name`. */
  readonly lists: Readonly<Record<string, (name: string | undefined) => boolean>>;
  /** The caller's id for a task that a result names. Undefined if the task may be another's. */
  taskInResult(id: string): string | undefined;
  /** The caller's id for a task that it is already known to own. */
  ownTask(id: string): string | undefined;
  /** Whether the request asked for a list of tasks. */
  readonly listsTasks: boolean;
  taskCursor(cursor: string): string;
}

type Visit = (value: JsonValue) => JsonVisitor | undefined;
type Change = (text: string) => string | undefined;

/** Stands for the id of a task that may be another's. No request is accepted with it. */
const UNKNOWN_TASK = "unknown";

/** Follows these fields of an object. Parsers differ on which of two counts, so one that is repeated cuts the reply off. */
function fields(visits: Readonly<Record<string, Visit>>): JsonVisitor {
  const seen = new Set<string>();
  return {
    child(value) {
      const { name = "" } = value;
      if (!Object.hasOwn(visits, name)) return undefined;
      if (seen.has(name)) throw new Error(`the field ${quote(name)} is given twice`);
      seen.add(name);
      return visits[name]?.(value);
    },
  };
}

/** Follows one value, and says at its end whether it may stay. */
interface Item extends JsonVisitor {
  stays(): boolean;
}

export class ReplyEditor implements JsonVisitor {
  readonly #view: ReplyView;
  readonly #splicer: Splicer;

  constructor(view: ReplyView, splicer: Splicer) {
    this.#view = view;
    this.#splicer = splicer;
  }

  /** Takes a message, or the batch of them that a server of the revision 2025-03-26 may send. */
  child(value: JsonValue): JsonVisitor | undefined {
    if (value.kind === "array") return this.#list(value, (item) => this.#message(item));
    const message = this.#message(value);
    return {
      ...message,
      end: (end) => {
        message.end?.(end);
        if (!message.stays()) this.#splicer.replace(value.start, end, "");
      },
    };
  }

  /** Holds one item at a time, with the comma before it. An item that is not an object goes. */
  #list({ kind, start }: JsonValue, itemOf: (value: JsonValue) => Item): JsonVisitor | undefined {
    if (kind !== "array") return undefined;
    const splicer = this.#splicer;
    let previousEnd = start + 1;
    let [isFirst, hasKept] = [true, false];
    const list: JsonVisitor = {
      child(value) {
        const item = value.kind === "object" ? itemOf(value) : undefined;
        return {
          ...item,
          end(end) {
            item?.end?.(end);
            const stays = item?.stays() ?? false;
            if (!stays) splicer.replace(previousEnd, end, "");
            else if (!isFirst && !hasKept) splicer.replace(previousEnd, value.start, "");
            [previousEnd, isFirst, hasKept] = [end, false, hasKept || stays];
            splicer.hold(list, end);
          },
        };
      },
      end: () => splicer.release(list),
    };
    splicer.hold(list, previousEnd);
    return list;
  }

  /** Replaces a string, or with no change from `change`, makes it `UNKNOWN_TASK`. */
  #changed({ kind, start }: JsonValue, change: Change): JsonVisitor | undefined {
    if (kind !== "string") return undefined;
    const visitor: JsonVisitor = {
      end: (end, json) => {
        const text = stringOf(json);
        if (text === undefined) throw new Error("an id or a cursor is too long");
        this.#splicer.replace(start, end, JSON.stringify(change(text) ?? UNKNOWN_TASK));
        this.#splicer.release(visitor);
      },
    };
    this.#splicer.hold(visitor, start);
    return visitor;
  }

  #task(change: Change): JsonVisitor {
    return fields({ taskId: (value) => this.#changed(value, change) });
  }

  #meta(change: Change): JsonVisitor {
    return fields({ [RELATED_TASK]: () => this.#task(change) });
  }

  /** Some servers tell every client of every task. So a message is held until it is plainly not about another's. */
  #message({ start }: JsonValue): Item {
    const { ownTask } = this.#view;
    let isAnswer = false;
    let isAboutTask: boolean | undefined;
    let task: { start: number; end: number; own: string | undefined } | undefined;
    const settle = (): void => {
      if (isAnswer && isAboutTask) throw new Error("a message is both an answer and a notification");
      // In a request the id is of the client's own task, and stays.
      if (isAboutTask && task?.own) this.#splicer.replace(task.start, task.end, JSON.stringify(task.own));
      if (isAnswer || isAboutTask === false || (isAboutTask && task?.own)) this.#splicer.release(message);
    };
    const answer = (visitor?: JsonVisitor): JsonVisitor | undefined => {
      isAnswer = true;
      settle();
      return visitor;
    };
    const params = (): JsonVisitor =>
      fields({
        taskId: ({ start }) => ({
          end(end, json) {
            const id = stringOf(json);
            task = { start, end, own: id === undefined ? undefined : ownTask(id) };
            settle();
          },
        }),
        _meta: () => this.#meta(ownTask),
        notifications: () => fields({ taskIds: () => ({ child: (id) => this.#changed(id, ownTask) }) }),
      });
    const message: Item = {
      ...fields({
        result: () => answer(this.#result()),
        error: () => answer(),
        params,
        method: () => ({
          end(_, json) {
            isAboutTask = stringOf(json)?.startsWith("notifications/tasks") ?? false;
            settle();
          },
        }),
      }),
      end: () => this.#splicer.release(message),
      stays: () => !isAboutTask || task?.own !== undefined,
    };
    this.#splicer.hold(message, start);
    return message;
  }

  #result(): JsonVisitor {
    const { lists, taskInResult, listsTasks, taskCursor } = this.#view;
    let [hasList, hasTasks, hasScope] = [false, listsTasks, false];
    const visits: Record<string, Visit> = {
      taskId: (value) => this.#changed(value, taskInResult),
      task: () => this.#task(taskInResult),
      _meta: () => this.#meta(taskInResult),
      tasks: (value) => {
        hasTasks = true;
        return this.#list(value, () => this.#listedTask());
      },
      // The official server's cursor is the id of the page's last task, whoever owns that.
      nextCursor: (value) => (hasTasks ? this.#changed(value, taskCursor) : undefined),
      // No cache may hand one caller's result to another.
      cacheScope: (value) => {
        hasScope = true;
        return this.#changed(value, () => "private");
      },
    };
    for (const [name, mayUse] of Object.entries(lists))
      visits[name] = (value) => {
        hasList ||= value.kind === "array";
        return this.#list(value, () => namedItem(mayUse));
      };
    return {
      ...fields(visits),
      end: (end) => {
        if (hasList && !hasScope) this.#splicer.replace(end - 1, end - 1, ',"cacheScope":"private"');
      },
    };
  }

  #listedTask(): Item {
    let own: string | undefined;
    const task = this.#task((id) => {
      own = this.#view.ownTask(id);
      return own;
    });
    return { ...task, stays: () => own !== undefined };
  }
}

/** An item has no name if a client could find two in it. */
function namedItem(mayUse: (name: string | undefined) => boolean): Item {
  let name: string | undefined;
  let names = 0;
  return {
    child(field) {
      if (loosely(field.name ?? "") === "name") names++;
      if (field.name !== "name") return undefined;
      return {
        end(_, json) {
          name = stringOf(json);
        },
      };
    },
    stays: () => mayUse(names === 1 ? name : undefined),
  };
}
