/* State files. What is accepted must survive being saved and read again. */
#include <isa-l/crc.h>
#include <stdlib.h>
#include <string.h>

#include "fuzz/fuzz.h"
#include "scsi/core/reservation.h"
#include "scsi/core/state.h"
#include "service/vacancies.h"
#include "store/records/description.h"
#include "util/log.h"
#include "util/text.h"

/* NULL if it is refused. */
static char *read_and_save(const void *text, size_t length, const char *boot_id)
{
	struct lu_state state;

	if (state_decode(&state, text, length, boot_id))
		return NULL;

	char *saved = state_encode(&state, boot_id);

	REQUIRE(saved);
	state_free(&state);
	return saved;
}

static void check_description(const void *text, size_t length)
{
	struct description first, second;
	char *state;

	if (description_decode(&first, &state, text, length))
		return;

	char *saved = first.path ? description_encode(&first, state) : NULL;

	if (first.path) {
		REQUIRE(saved && !description_decode(&second, NULL, saved, strlen(saved)));
		REQUIRE(description_equals(&first, &second));
		free(second.path);
	}
	free(read_and_save(state, strlen(state), "boot"));
	free(first.path);
	free(saved);
	free(state);
}

static void check(const void *text, size_t length)
{
	check_description(text, length);

	char *first = read_and_save(text, length, "boot");
	char *second = first ? read_and_save(first, strlen(first), "boot") : NULL;

	REQUIRE(!first || (second && !strcmp(first, second)));
	free(first);
	free(second);
}

static void check_vacancies(const json_t *targets)
{
	struct vacancies first, second;
	struct config_target target = { .iqn = "t" };
	struct config_lun lun = {
		.section.name = "t/2", .target = &target, .number = 2, .path = "/a"
	};

	log_configure(LOG_LEVEL_ERROR, 1);
	REQUIRE(vacancies_init(&first, NULL) && vacancies_init(&second, NULL));
	if (vacancies_add_saved(&first, targets)) {
		json_t *saved = vacancies_export(&first);

		REQUIRE(vacancies_import(&second, saved));
		REQUIRE(vacancies_hold_lun(&first, "t", 2, "/a", false) ==
			vacancies_hold_lun(&second, "t", 2, "/a", false));
		vacancies_forget_path(&first, "/a");
		vacancies_fill(&first, &lun, false, NULL);
		REQUIRE(!vacancies_hold_lun(&first, "t", 2, "/a", false));
		json_decref(saved);
	}
	vacancies_destroy(&first);
	vacancies_destroy(&second);
}

/* No mutation gets past the checksum, so the input is also tried with a right one. */
void fuzz_one(struct input *input)
{
	json_t *record = json_loadb((const char *)input->bytes, input->left, 0, NULL);
	const char *covered = json_object_get(record, "disk") ? "disk" : "state";
	char *body = json_dumps(json_object_get(record, covered), JSON_COMPACT | JSON_SORT_KEYS);
	char sum[9];

	check(input->bytes, input->left);
	check_vacancies(json_object_get(record, "targets"));
	if (body) {
		text_format(sum, sizeof(sum), "%08x",
			    crc32_gzip_refl(0, (uint8_t *)body, strlen(body)));
		json_object_set_new(record, "crc32", json_string(sum));

		char *mended = json_dumps(record, 0);

		check(mended, strlen(mended));
		free(mended);
	}
	free(body);
	json_decref(record);
}

void fuzz_seeds(void)
{
	struct lu_state state = { .identity = { "serial", { 0x60 }, SCSI_MAX_NAA },
				  .reservations = reservations_copy(NULL, 2),
				  .saved_modes = json_pack("{s{si} s{si}}", "shared", "wce", 0,
							   "a iqn.a", "qerr", 3) };

	registration_add(state.reservations, "iqn.a,i,0x000000000001", "a", 0, 1)->holder = true;
	registration_add(state.reservations, "sas:5000c50012345678", "b", 7, 2);
	state.reservations->type = WRITE_EXCLUSIVE;

	char *text = state_encode(&state, "boot");

	seed_add(text, strlen(text));
	seed_end();

	struct description disk = { .path = "/a%\xff",
				    .id = { "inode 1", "file system 1" },
				    .size = 512 };
	char *described = description_encode(&disk, text);

	seed_add(described, strlen(described));
	seed_end();
	free(described);

	const char *vacancies = "{\"targets\":{\"t\":{\"1 h\":{\"2\":\"a\"}}}}";

	seed_add(vacancies, strlen(vacancies));
	seed_end();
	free(text);
	state_free(&state);
}
