/* The commands that ask for the LU's condition. */
#include "scsi/spc/handlers.h"

enum { REQUEST_SENSE_DESC = 0x01, SELF_TEST = 0x04 };

/*
 * The checks of its row have done the rest. While a store is cut off, I/O waits for it, but a host
 * that tests its paths should turn to another.
 */
void test_unit_ready(struct task *task)
{
	if (task->lu->store->info->is_cut_off || lu_is_in_doubt(task->lu))
		task_fail(task, SENSE_BECOMING_READY);
	else
		task_good(task);
}

static struct sense current_sense(struct task *task)
{
	const struct lu *lu = task->lu;
	enum attention attention = attention_first(task->itl);
	struct sense sense = { .code = lu->absent ? SENSE_LU_NOT_SUPPORTED
						  : itl_medium_problem(task->itl) };

	if (attention != UA_NONE) {
		task_take_attention(task, attention);
		return (struct sense){ .code = attention_sense(attention) };
	}
	if (lu->readiness.operation.sense_code)
		sense_set_progress(&sense, lu->readiness.operation.done, lu->blocks);
	return sense;
}

void request_sense(struct task *task)
{
	struct sense sense = current_sense(task);
	uint8_t data[SENSE_MAX_LENGTH];

	reply_add_bytes(task, data, sense_encode(&sense, task->cdb[1] & REQUEST_SENSE_DESC, data));
	reply_send(task);
}

struct self_test {
	unsigned reads;
};

DEFINE_SCRATCH(self_test_of, struct self_test);

/* The default self-test reads the first block and the last. */
static void self_test(struct task *task)
{
	struct lu *lu = task->lu;

	if (task_request(task)->error) {
		task_fail(task, SENSE_SELF_TEST_FAILED);
	} else if (self_test_of(task)->reads == 2) {
		task_good(task);
	} else {
		*task_request(task) = (struct store_request){
			.op = STORE_READ,
			.offset = self_test_of(task)->reads++ ? lu_bytes(lu, lu->blocks - 1) : 0,
			.length = lu->settings.block_size,
			.data = task_data(task),
		};
		task_submit(task, lu, self_test);
	}
}

void send_diagnostic(struct task *task)
{
	if (task->cdb[1] & SELF_TEST)
		task_reserve(task, task->lu->settings.block_size, self_test);
	else
		task_good(task);
}
