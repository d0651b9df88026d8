import { Problem } from '../http/problem.js';
import { fieldErrors } from '../http/validation.pipe.js';
import type { BatchMessage } from '../wire/api.js';
import { isJsonObject, itemPayloads, type JsonObject } from '../wire/json-text.js';
import { isName, isPeerId } from '../wire/text.js';
import { BatchMessageDto } from './messages.dto.js';

const MAX_REPORTED = 20;

/** A quick copy of the DTO's checks, which take longer than storing a message does. They run only where this one fails. */
function isPlainlyValid({
  peer,
  tag,
  type,
  payload,
  queue,
  expiresInSeconds: seconds,
  idempotencyKey,
  ...others
}: JsonObject): boolean {
  return (
    isPeerId(peer === undefined ? tag : peer) &&
    isName(type) &&
    payload !== undefined &&
    (queue === undefined || typeof queue === 'boolean') &&
    (seconds === undefined ||
      (typeof seconds === 'number' && Number.isInteger(seconds) && seconds >= 1 && seconds <= 1e9)) &&
    (idempotencyKey === undefined || isName(idempotencyKey)) &&
    Object.keys(others).length === 0
  );
}

/** Checks the shape of a batch's messages, and gives each its payload as it was written. */
export function readMessageBatch(messages: unknown[], bodyText: string): (BatchMessage & { payload: string })[] {
  const errors = messages.flatMap((message, index) => {
    if (!isJsonObject(message)) return { field: `messages[${index}]`, message: 'must be a JSON object' };
    if ((message.peer === undefined) === (message.tag === undefined))
      return { field: `messages[${index}].peer`, message: 'or tag is required, and not both' };
    return isPlainlyValid(message) ? [] : fieldErrors(BatchMessageDto, message, `messages[${index}].`);
  });
  if (errors.length > 0) throw Problem.invalid(...errors.slice(0, MAX_REPORTED));
  const payloads = itemPayloads(bodyText, 'messages');
  return (messages as BatchMessage[]).map((message, index) => ({
    ...message,
    payload: payloads[index]?.text ?? 'null',
  }));
}
