/* LOG SENSE, from the LU's counters since it was opened. */
#include "scsi/spc/handlers.h"

enum {
	HEADER = 4,
	PAGE_CODE = 0x3f,
	CUMULATIVE_VALUES = 0x1,
	ALL_SUBPAGES = 0xff,
	DISABLE_SAVE = 0x80,
	SPF = 0x40,
	NO_TARGET_SAVE = 0x20,
	LIST_FORMAT = 0x03,
};

/* NULL if the parameter pointer leaves it out. */
static uint8_t *add_parameter(struct task *task, uint16_t code, uint8_t format, uint8_t length)
{
	if (code < get_be16(task->cdb + 5))
		return NULL;

	uint8_t *parameter = reply_add(task, HEADER + (size_t)length);

	put_be16(parameter, code);
	parameter[2] = NO_TARGET_SAVE | format;
	parameter[3] = length;
	return parameter + HEADER;
}

/* There are no thresholds, and the default of every counter is zero. */
static void add_counters(struct task *task, uint16_t code, const uint64_t *values, size_t count)
{
	uint8_t *body = add_parameter(task, code, 0, (uint8_t)(8 * count));

	for (size_t i = 0; body && task->cdb[2] >> 6 == CUMULATIVE_VALUES && i < count; i++)
		put_be64(body + 8 * i, values[i]);
}

static void add_error_counters(struct task *task, enum io_class class)
{
	enum { TOTAL_BYTES_PROCESSED = 0x0005, TOTAL_UNCORRECTED_ERRORS = 0x0006 };

	add_counters(task, TOTAL_BYTES_PROCESSED, &task->lu->counters.stats[class].bytes, 1);
	add_counters(task, TOTAL_UNCORRECTED_ERRORS, &task->lu->counters.medium_errors[class], 1);
}

static void write_errors(struct task *task)
{
	add_error_counters(task, IO_WRITE);
}

static void read_errors(struct task *task)
{
	add_error_counters(task, IO_READ);
}

static void general_statistics(struct task *task)
{
	enum { GENERAL_ACCESS = 0x0001, IDLE_TIME = 0x0002, TIME_INTERVAL = 0x0003 };
	enum { MICROSECOND_EXPONENT = 6 };
	const struct lu *lu = task->lu;
	const struct io_stats *reads = &lu->counters.stats[IO_READ],
			      *writes = &lu->counters.stats[IO_WRITE];
	/* The last two are weighted by command priority, which is not supported. */
	uint64_t values[8] = {
		reads->commands,
		writes->commands,
		lu_blocks_in(lu, writes->bytes),
		lu_blocks_in(lu, reads->bytes),
		reads->latency / MICROSECOND,
		writes->latency / MICROSECOND,
	};

	add_counters(task, GENERAL_ACCESS, values, ARRAY_SIZE(values));
	add_counters(task, IDLE_TIME, &(uint64_t){ lu->task_set.idle / MICROSECOND }, 1);

	uint8_t *interval = add_parameter(task, TIME_INTERVAL, LIST_FORMAT, 8);

	if (interval) {
		put_be32(interval, MICROSECOND_EXPONENT);
		put_be32(interval + 4, 1);
	}
}

static void supported_pages(struct task *task)
{
	for (const struct log_page *const *page = task->lu->type->log_pages; *page; page++)
		if (task->cdb[3] == ALL_SUBPAGES)
			reply_add_bytes(task, (uint8_t[]){ (*page)->code, (*page)->subpage }, 2);
		else if (!(*page)->subpage)
			*reply_add(task, 1) = (*page)->code;
}

const struct log_page spc_supported_log_pages = { 0x00, 0, supported_pages };
const struct log_page spc_supported_log_subpages = { 0x00, ALL_SUBPAGES, supported_pages };
const struct log_page spc_write_error_counters = { 0x02, 0, write_errors };
const struct log_page spc_read_error_counters = { 0x03, 0, read_errors };
const struct log_page spc_general_statistics = { 0x19, 0, general_statistics };

static void send_page(struct task *task, const struct log_page *page)
{
	uint8_t *header = reply_add(task, HEADER);

	header[0] = DISABLE_SAVE | (page->subpage ? SPF : 0) | page->code;
	header[1] = page->subpage;
	page->add(task);
	put_be16(header + 2, reply_length(task) - HEADER);
	if (reply_length(task) == HEADER)
		task_invalid_cdb(task, 5, -1);
	else
		reply_send(task);
}

void log_sense(struct task *task)
{
	for (const struct log_page *const *page = task->lu->type->log_pages; *page; page++) {
		if ((*page)->code == (task->cdb[2] & PAGE_CODE) &&
		    (*page)->subpage == task->cdb[3]) {
			send_page(task, *page);
			return;
		}
	}
	task_invalid_cdb(task, 2, 5);
}
