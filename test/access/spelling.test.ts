import { expect, test } from "vitest";
import { literalSegment } from "../../src/access/rules/spelling.js";

test.each(["", ".", "..", "a/b"])("'%s' cannot be one segment of a path", (value) =>
  expect(literalSegment(value)).toBeUndefined(),
);
