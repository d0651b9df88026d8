import { fieldErrors } from '../../src/http/validation.pipe.js';
import { readMessageBatch } from '../../src/messages/message-batch.js';
import { BatchMessageDto } from '../../src/messages/messages.dto.js';

const VALUES = [
  undefined,
  null,
  true,
  0,
  1,
  1.5,
  1e9,
  1e9 + 1,
  '',
  'a',
  'a b',
  'a\nb',
  '\0',
  'x'.repeat(129),
  'x'.repeat(257),
  [],
  {},
];
const FIELDS = ['type', 'payload', 'queue', 'expiresInSeconds', 'idempotencyKey', 'unknown'];

function isAccepted(message: object) {
  try {
    return readMessageBatch([message], JSON.stringify({ messages: [message] })).length === 1;
  } catch {
    return false;
  }
}

test.each(['peer', 'tag'])("a batch's quick check accepts a message to a %s only if the DTO does", (target) => {
  const messages = [target, ...FIELDS].flatMap((field) =>
    VALUES.map((value) => JSON.parse(JSON.stringify({ [target]: 'a', type: 't', payload: 1, [field]: value }))),
  );
  const sound = messages.filter((message) => target in message && fieldErrors(BatchMessageDto, message).length === 0);
  expect(sound.length).toBeGreaterThan(20);
  expect(messages.filter(isAccepted)).toEqual(sound);
});
